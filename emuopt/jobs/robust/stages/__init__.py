"""The stages of a robust design, after its search."""
