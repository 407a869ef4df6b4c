"""A robust design: discovery of the good optima, and selection of the one that holds up."""
