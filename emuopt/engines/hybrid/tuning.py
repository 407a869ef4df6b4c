"""The constants of `auto`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoTuning:
    """All were tuned on BBOB's instances 1 to 5 and the DYCORS problems (`benchmarks.ablation`).

    The initial gap is the way from the design's median value down to the best value so far.
    """

    # DYCORS
    coordinates_moved: float = 2.5  # at first; moving many is the trust region's job
    least_gain: float = 0.01  # for a success, as a share of the way from the best to the median
    candidates_per_axis: int = 20
    most_candidates: int = 1500
    smallest_step: float = 0.2 / 2**5  # below this, its step starts again from the largest
    cluster_radius: float = 0.03  # it sees only the best of the trust region's runs this close

    # Jumps to the bottom of a fitted bowl
    bowl_interval: int = 5  # DYCORS's runs between them
    bowl_backoff: float = 1.5  # the growth of that interval after a failure

    # Restarts of the trust region
    restart_candidates: int = 100  # random points, of which the one with most room is taken
    restarts_per_bowl: int = 3  # one in so many starts from the bottom of the bowl
    catch_up: float = 8.0  # it is dropped if this many times its recent gain would not be best
    known_distance: float = 0.04  # times sqrt(d): this near a known minimum, it is dropped too

    # Sharing the runs
    most_bias: float = 30.0  # a gain by DYCORS may be a new basin, so counts d times, up to this
    most_odds: float = 200.0  # in favour of DYCORS
    slight_gain: float = 2e-4  # of the initial gap: less by DYCORS is only polishing
    settled_gain: float = 1e-6  # of the initial gap: less by the trust region is no progress
    share_while_away: float = 0.15  # DYCORS's least, while the region is away from the best run
    final_share: float = 0.15  # of the budget, over which the region takes over to finish


TUNING = AutoTuning()
