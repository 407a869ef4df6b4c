"""A study: its config, one function for each stage, and its result files."""
