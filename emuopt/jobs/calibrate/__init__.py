"""Fitting a simulator to measurements. `methods.py` has the steps."""
