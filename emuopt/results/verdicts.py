"""The words in which a calibration says how it was made, and how far it can be trusted."""

CONFIRMED, UNCHECKED, WIDENED, NO_INTERVALS = "confirmed", "unchecked", "widened", "no intervals"
GP, ENSEMBLE = "gp", "ensemble"
PRIOR_INFORMATION = "prior information"  # the name of the series that holds any equations
CANNOT_TELL = "the runs cannot tell"
