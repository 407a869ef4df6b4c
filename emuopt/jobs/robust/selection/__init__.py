"""Choosing among optima by how they hold up within tolerance. `sequence.py` has the steps."""
