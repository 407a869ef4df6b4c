"""The constants of a study of uncertainty."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PropagationTuning:
    """Tuned on `benchmarks.audit_sensitivity --first 1000`."""

    level: float = 0.9  # of every interval

    # Shares of the budget
    design_share: float = 0.4  # plain draws, which come first
    design_share_with_limits: float = 0.15  # and as many again that are wider
    check_share: float = 0.12  # plain draws, which come last and test the emulator
    check_share_with_limits: float = 0.07
    least_checks: int = 4
    rare_share: float = 0.1  # at most, for levels that the first draws have missed
    few_levels: int = 8  # of an input that gets such runs
    risk_share: float = 0.9  # of the runs between, at most

    # Choosing runs
    wide_radius: float = 3.7  # in normal scores, of the first runs that look for a limit
    round_growth: float = 0.25  # of the runs, that are chosen from one fit
    risk_round_growth: float = 0.02
    waiting_growth: float = 0.1  # while the risk is settled, and has runs left
    candidates: int = 512  # and as many plain draws, over which their worth is judged
    widening: float = 1.25  # of the candidates' scores, since edges tell most
    settled_risk: float = 0.01  # its standard deviation, as a share of itself

    # The emulator
    most_fitted: int = 400  # runs from which its parameters are found
    most_runs: int = 1200
    iterations: tuple[int, int] = (120, 30)  # of a first fit, and of one that goes on from it
    folds: int = 5
    draws_per_fold: int = 60
    caution: float = 1.3  # on its errors, beyond what held-out runs show

    # What is said
    rough_share: float = 0.25  # of the variance: with more missed, plain runs give the distribution
    fixing_cost: float = 0.05  # of the variance, that fixing inputs must surely cost less than
    most_interacting: int = 6  # inputs whose pairs get an index
    most_values: int = 1500  # of a series


TUNING = PropagationTuning()
