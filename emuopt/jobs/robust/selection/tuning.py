"""The tuning numbers of selection's adaptive runs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplerTuning:
    """All were tuned on `benchmarks.contests --first 1000` and `benchmarks.robust --first 1000`.

    An error is a posterior standard deviation, as a share of the measure's rise above the best.
    """

    runs_per_axis: int = 12  # the most for a region, on average
    robust_runs_per_axis: int = 32  # the most for the robust designs of one optimum
    persistence: int = 3  # times that, while none of them is within the allowed risk
    attempts: int = 5  # at one design, each of which gets runs of its own
    contender_error: float = 0.02  # that is small enough for a design that could win
    other_error: float = 0.05  # and for one that cannot
    negligible_error: float = 0.002  # below this a contest is a tie, and not open
    vague_risk: float = 1.7  # times the error that would do: a design with more may be wasteful
    safe_share: float = 0.97  # of the allowed risk: with more, the final sample may put it over
    spare_risk: float = 0.4  # of the allowed one: a design with less may be wasteful too
    waste: float = 0.002  # of the loss beside its optimum, that such a design could then gain
    lower_aim: float = 0.9  # the factor on the search's aim, after a design has missed its limit
    sure: float = 0.98  # the chance at which a contest is settled
    open_share: float = 0.1  # of random weights, under which it may stay open
    worth_a_search: float = 0.1  # of the loss within tolerance, that a move might undo
    search_share: float = 0.6  # of an optimum's robust runs; the rest check the designs found
    worst_share: float = 0.7  # of those, if enough are left for the design with the best mean too
    enough_for_two: int = 60  # runs
    lopsided: float = 0.05  # of its optimum's loss, that a move may still undo in a final design
    gain_to_join: float = 0.2  # of the loss within tolerance
    gain_on_twin: float = 0.05  # of its loss, that a second robust design must have on the first
    draws: int = 200


TUNING = SamplerTuning()


def first_round_size(dimension: int) -> int:
    return 4 * dimension + 2 if dimension else 0
