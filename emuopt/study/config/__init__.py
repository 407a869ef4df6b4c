"""A study's YAML file: reading it, and the model that validates each section."""
