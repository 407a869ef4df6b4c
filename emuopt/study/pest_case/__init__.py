"""The parts of a PEST case, each turned into its part of a study; see docs/pest.md."""
