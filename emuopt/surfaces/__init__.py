"""Models of an archive of runs: its outputs, its limits, where it fails, and the risk."""
