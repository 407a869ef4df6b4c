"""The constants of discovery."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DiscoveryTuning:
    """All were tuned on `benchmarks.schubert` and `benchmarks.niching`.

    Heights are shares of the base gap: the way from the best value up to the objective's mean.
    Radii are shares of each range, to be multiplied by sqrt(d).
    """

    # Telling minima apart
    negligible_ridge: float = 1e-3  # a ridge this low does not part two basins
    jitters: float = 4.0  # nor does one of this many standard deviations of a solver's jitter
    equal_height: float = 5e-3  # minima this close in height may be points of one flat valley
    doubtful_ridge: float = 0.05  # a ridge that the emulator puts below this is checked by a run
    valley_height: float = 0.4  # the most that the emulator may rise along a flat valley
    refit_growth: float = 1.25  # the emulator is fitted afresh when the runs have grown by this

    # `auto`
    candidate_radius: float = 0.02  # a run this close to a predicted minimum supports it
    emulator_steps: int = 3  # runs at the emulator's minimum before pattern search takes over
    runs_per_descent: int = 4  # times d + 1, that are kept for each one under way
    exploration_points: int = 2048  # among which the least certain is sought
    small_error: float = 0.08  # an emulator error this small hides no basin
    weight_above_threshold: float = 0.25  # such places matter only through their share in the mean
    quiet_rounds: int = 3  # in which the emulator must be sure and right, before it stops
    rings: int = 4  # the best minima, that are searched for a close neighbour
    ring_radius: float = 0.045  # where a minimum's close neighbour is looked for
    ring_overshoot: float = 1.7  # how far beyond the ring, in its radii, the fall is looked for
    isolation_radius: float = 0.1  # a probe starts this far from any minimum or earlier probe
    probe_radii: tuple[float, float] = (0.08, 0.01)  # the trust region's first and last
    probe_runs_per_axis: int = 12

    # Probes; tuned on `benchmarks.discovery --first 1000`
    probes_per_axis: int = 3  # less two, that must end nowhere new before it stops
    probes_per_surprise: int = 2  # and this many more for each that has
    rugged_share: float = 0.3  # of probes that end somewhere new, from which the emulator is unused
    start_candidates: int = 300
    low_quantiles: tuple[float, float] = (0.12, 0.6)  # of those that may be taken; if it is rugged
    longest_hop: float = 0.3  # from a minimum to a start, if it is rugged
    fresh_chance: float = 0.25  # that random points then compete with the hops
    fresh_radius: float = 0.03  # of the trust region from a fresh point: small, to feel ripples
    arrival_radii: tuple[float, float] = (0.035, 0.09)  # of a known minimum; with many axes
    start_radius: float = 0.25  # of the sphere on which starts lie, with many axes
    probe_stall: float = 1e-3  # of its depth, gained over d + 3 runs, at which a probe has arrived
    poor_margin: float = 0.03  # above the threshold, beyond which an end is not worth confirming
    # Where either of these holds, it does not claim to have found all the optima.
    ripple_noise: float = 0.015  # the emulator takes this much of the surface for noise
    ripple_error: float = 0.05  # or it errs by this much
    dense_axes: int = 2  # up to which that counts only once a probe has found what it missed

    # With few runs; tuned on `benchmarks.few_runs --first 1000`
    few_runs_per_axis: tuple[int, int] = (20, 45)  # of the budget: few, and no longer few
    global_share: float = 0.75  # of a budget of few runs, that first seeks the best basin

    # With noise; tuned on `benchmarks.noise --first 1000`
    clear_pass: float = 3.5  # standard deviations by which a pass must top a minimum
    doubtful_pass: float = 0.5  # above which it gets runs
    noisy_exploring_share: float = 0.65  # of the budget, until which half of the runs explore

    # `irregular`
    repairs: int = 4  # of one start
    starts: int = 30  # tried from one sample


TUNING = DiscoveryTuning()
