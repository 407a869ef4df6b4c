"""Uncertainty and sensitivity: what drives the outputs, and how likely a failure is."""
