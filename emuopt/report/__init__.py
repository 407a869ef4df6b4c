"""Figures, and the report that is made of them. Each figure draws on the axes it is given."""

from emuopt.report.calibration_figures import plot_corner, plot_fit, plot_forecast, plot_residuals
from emuopt.report.emulator_figures import plot_errors, plot_sensitivity, plot_surface
from emuopt.report.field_figures import plot_field, plot_groups
from emuopt.report.figures import plot_draws, plot_paths, plot_progress, plot_scores

__all__ = [
    "plot_corner",
    "plot_draws",
    "plot_errors",
    "plot_field",
    "plot_fit",
    "plot_forecast",
    "plot_groups",
    "plot_paths",
    "plot_progress",
    "plot_residuals",
    "plot_scores",
    "plot_sensitivity",
    "plot_surface",
]
