"""The words in which a calibration says how it was made, and how far it can be trusted."""

CONFIRMED, UNCHECKED, WIDENED, NO_INTERVALS = "confirmed", "unchecked", "widened", "no intervals"
GP, ENSEMBLE = "gp", "ensemble"
CANNOT_TELL = "the runs cannot tell"
