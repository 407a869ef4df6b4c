"""How often a wrong number is stated without doubt, on random unfriendly problems.

Each job draws its own problems, and compares what it prints with brute force. A trial is wrong if
some number is off by more than that job allows. It is doubted if the result says so.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks import audit_calibration, audit_fronts, audit_risk, audit_sensitivity
from benchmarks.harness import arguments, print_table

# Each gives, for a seed: the problem's traits, the numbers that are wrong (or None if no numbers
# were given), and whether the result was doubted.
JOBS = {
    "calibration": audit_calibration.trial,
    "risk": audit_risk.trial,
    "sensitivity": audit_sensitivity.trial,
    "fronts": audit_fronts.trial,
}


def outcome(faults: list[str] | None, doubted: bool) -> str:
    if faults is None:
        return "no numbers given"
    return ("wrong" if faults else "right") + (", doubted" if doubted else ", stated as sure")


def audit(job: str, seeds: range, cores: int) -> Counter:
    with ProcessPoolExecutor(cores) as pool:
        trials = list(pool.map(JOBS[job], seeds))
    rows = [
        [seed, ", ".join(traits), outcome(faults, doubted), "; ".join(faults or ())]
        for seed, (traits, faults, doubted) in zip(seeds, trials, strict=True)
        if doubted or faults != []
    ]
    print_table(["seed", "traits", "outcome", "what is wrong"], rows)
    return Counter(outcome(faults, doubted) for _, faults, doubted in trials)


def main() -> None:
    given = arguments(__doc__, jobs=list(JOBS), count=100, first=0)
    for job in given.jobs:
        counts = audit(job, range(given.first, given.first + given.count), given.cores)
        print_table([job, "trials"], sorted(counts.items()))


if __name__ == "__main__":
    main()
