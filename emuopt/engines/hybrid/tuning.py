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


@dataclass(frozen=True)
class ExplorationTuning:
    """Tuned on `benchmarks.few_runs --first 1000`, and on BBOB's instances 1 to 3.

    Gains and ridges are shares of the depth: the way from the best value up to the mean.
    """

    # The GP
    bends: tuple[float, ...] = (0.0, 0.3, -0.1)  # the plain scale, one for walls and one for wells
    spacing: float = 0.01  # times sqrt(d): of closer runs, it sees only the best
    most_runs: int = 150
    halved_axes: float = 0.5  # it needs a budget that could halve this share of the axes

    # The search for the greatest expected gain
    candidates: int = 300
    spreads: tuple[float, ...] = (0.12, 0.05, 0.02)  # of the clouds around the best of them
    steps: tuple[float, ...] = (0.35, 0.7)  # of the way to a point, at which a ridge is sought
    least_ridge: float = 0.03  # above the best value, beyond which a point is elsewhere
    clear_ridge: float = 0.1  # above a run, which shows that it lies in another basin

    # How far the GP is believed
    trust_if_kinked: float = 0.3  # if the runs favour the Matérn kernel
    trust_if_rough: float = 0.1
    rough_nugget: float = 1e-4
    trust_if_walled: float = 0.03  # if a few values tower over the rest
    features_per_run: float = 3.0  # of the budget, beyond which trust falls as their square
    smooth_reach: float = 1.3  # of the squared exponential's length scales, beside the Matérn's
    trusted: float = 0.2  # above which it takes DYCORS's runs too

    # Where the runs show several basins, but the GP expects little
    waning_gain: float = 2e-3  # below which a run goes downhill in another basin, if one can
    leader_ridge: float = 3e-3  # that parts the lowest run of a basin from the nearest lower one
    longest_step: float = 0.15  # times sqrt(d), from that run
    least_fall: float = 0.02  # that such a step must expect, of the way that is left to the best
    least_left: float = 0.1  # that is added to that way
    exhausted_gain: float = 3e-4  # below which a run otherwise goes to the emptiest place
    bound_room: float = 4.0  # times its distance from a bound: the most room that a point has

    # Sharing the runs with the trust region
    window_per_axis: float = 0.5  # and two more: the region's runs, whose gains are averaged
    bias: float = 3.0  # a run elsewhere also shows the way for later ones, so counts this much more
    unbeatable_gain: float = 0.15  # of the initial gap, by the trust region
    least_gain: float = 1e-4  # that is worth a run elsewhere
    hidden_gain: float = 1e-3  # that is still expected where the runs show several basins
    patience_per_axis: int = 14  # runs elsewhere, after which that no longer holds
    backoff: float = 1.5  # the growth of its pause, each time that it finds nothing worth a run
    final_runs_per_axis: int = 2  # and two more, which are left to the trust region


TUNING = AutoTuning()
EXPLORATION = ExplorationTuning()
