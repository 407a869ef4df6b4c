"""The constants of the ensemble method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EnsembleTuning:
    """All were set on `benchmarks.fields --first 1000`."""

    batches: int = 6  # before the one that checks the posterior
    least_batch: int = 10
    check_share: float = 0.07  # of the budget
    check_sizes: tuple[int, int] = (8, 40)
    hope: float = 0.3  # the share of the emulator's variance that the early batches count
    temperature: float = 1.5  # of the batches before the check, to surround the posterior
    least_runs: int = 20  # that have succeeded, for there to be intervals
    most_runs: int = 3000  # in the emulator, whose memory grows as their square
    wild: float = 30  # times as far off as nine runs in ten, for a run to be left out of it
    long_tails: float = 1.6  # a root mean square, in robust standard deviations
    least_warp: float = 4  # sigmas, over which a warp is nearly straight
    least_log: float = 10  # sigmas from zero, for a logarithm to be nearly straight
    most_components: int = 500  # of the whitened outputs; and at most one for every two runs
    least_variance: float = 1e-4  # of such a component, in units of the errors' variance
    slopes: int = 400  # that are sampled for the posterior's curvature
    chains: int = 100
    passes: int = 3  # of the sampler, between which the emulator's error is estimated again
    warm_up: int = 5  # moves in each pass
    last_warm_up: int = 10  # further ones before draws are kept
    most_values: int = 2_000_000  # draws times parameters, unless that leaves under 1000 draws
    work: float = 2e8  # multiplications that one chain may spend on one move
    leapfrogs: tuple[int, int] = (16, 120)  # the range of the most steps that this allows a move
    steps_per_bend: float = 5  # that it takes to follow a ridge which bends by its own width
    sluggish: tuple[float, float] = (0.6, 0.9)  # a chain's memory, to warn and to give up
    softest_limit: float = 0.03  # the least width of a limit's edge, as a share of its spread
    passing_error: float = 0.7  # in posterior standard deviations, as for the other method
    hopeless_error: float = 3.0
    poor_fit: float = 1.25  # times the expected mean square, or more if there are few measurements


TUNING = EnsembleTuning()
