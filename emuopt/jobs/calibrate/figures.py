"""The figures of a calibration's report."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from emuopt import report
from emuopt.report.gallery import MOST_REGIONS, WIDTH, blank
from emuopt.results.calibration import Calibration
from emuopt.results.history import History
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space


def on_log_scale(progress: Figure, history: History) -> Figure:
    """Misfits span many orders of magnitude."""
    if np.nanmin(history.fun) > 0:
        progress.axes[0].set_yscale("log")
        progress.axes[0].autoscale(axis="y")
    return progress


def of_calibration(calibration: Calibration, space: Space) -> Iterator[tuple[str, Figure]]:
    shown = list(calibration.series.values())[:MOST_REGIONS]
    for name, plot, height in (
        ("fit", report.plot_fit, 3.4),
        ("residuals", report.plot_residuals, 2.4),
    ):
        figure = blank(height * len(shown))
        for ax, series in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
            plot(ax, series)
        yield name, figure
    # Those that are open or that trade off are the ones worth a panel.
    notable = [*calibration.undetermined, *(n for pair in calibration.trade_offs for n in pair[:2])]
    first = list(dict.fromkeys([*notable, *calibration.intervals]))[:MOST_REGIONS]
    if names := [name for name in calibration.intervals if name in first]:
        bounds = {n: (k.low, k.high) for n, k in space.kinds.items() if isinstance(k, Continuous)}
        figure = blank(min(1.5 + 1.5 * len(names), WIDTH))
        yield "corner", report.plot_corner(figure, calibration, names, bounds)
