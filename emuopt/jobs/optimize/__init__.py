"""A plain optimisation: the best point, with no emulator."""
