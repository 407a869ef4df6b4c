"""Several objectives: the designs that cannot gain in one without losing in another."""
