"""The ensemble method, for many parameters. `batches.py` makes the runs, and `inference.py` reads
them.
"""
