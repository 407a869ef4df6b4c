"""Fitting a simulator to measurements. `sequence.py` has the steps."""
