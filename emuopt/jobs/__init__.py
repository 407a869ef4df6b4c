"""A folder for each kind of study. `registry.py` names them, and none imports another."""
