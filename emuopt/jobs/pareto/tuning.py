"""The constants of the search for a front."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FrontTuning:
    """Set on the problems that `benchmarks.fronts` marks as seen.

    An objective's span is the way from its best to its worst value on the front.
    """

    # The GPs
    spacing: float = 1e-3  # of closer runs they see one
    most_runs: int = 300
    knees: tuple[float, ...] = (1.0, 30.0)  # of a constraint: one with vast breaches, or a mild one
    likely: float = 0.5  # the chance of feasibility from which a predicted point joins a front
    surely: float = 0.9  # or with noise, a run joins the one that is reported
    # A small front gets GPs of its own, in a window that reaches this far from its centre
    window_extents: float = 2.0  # times its extent, at least
    window_runs_per_axis: int = 3  # and one more axis: the runs that it takes in, at least
    widest_window: float = 0.2  # of each range, at most

    # Choosing runs
    margin: float = 0.1  # of the span, by which the reference point lies beyond the front
    far_margin: float = 1.0  # at least, now and then, which draws runs to the front's ends
    far_interval: int = 4  # runs
    least_span: float = 0.02  # of an objective's spread over all the runs
    most_points: int = 80  # of a front with over two objectives, that are cut into boxes
    candidates: int = 120  # of each kind: random, and the three that are bred from the front
    redrawn_axes: float = 1.5  # on average, in one of those
    spreads: tuple[float, ...] = (0.1, 0.03, 0.01, 0.003)  # of the clouds around the best of them
    tolerance_share: float = 0.25  # of the budget, if there are tolerances

    # What is said
    generations: int = 25  # in which the emulator's own front is bred
    dense_points: int = 200
    moving_shift: float = 0.02  # of the spans: the front may yet move, if a point could gain this
    moving_end: float = 0.05  # or an end could reach this much farther
    moving_gain: float = 0.03  # or the last fifth of the runs added this share of the hypervolume
    blind_error: float = 0.5  # or a GP errs by this share of its values' spread
    least_bulge: float = 0.1  # of the spans, beyond the plane through the ends, for a knee
    judged_span: float = 0.01  # the least, of the way from a best value to the median
    idle_length: float = 30.0  # of a GP, along an axis that does not matter
    same_values: float = 0.01  # of the way from an objective's best value to its median
    same_place: float = 5e-4  # of each range that matters: if a front is within both, it is a point


TUNING = FrontTuning()
