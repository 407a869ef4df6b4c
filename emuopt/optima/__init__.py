"""Finding several optima, and choosing among them."""
