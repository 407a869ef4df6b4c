"""Calling a function or a program once: its inputs, its outputs and its fingerprint."""
