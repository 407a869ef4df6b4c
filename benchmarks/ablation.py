"""What each part of `auto` is worth, and what batches cost, on the tuning instances of BBOB."""

import numpy as np

from benchmarks.bbob import bbob, share
from benchmarks.dycors import builtin
from benchmarks.harness import Trial, arguments, group, print_table, run

PARTS = {
    "all of it": {},
    "no DYCORS or bowl": {"global_share": 0},
    "a fixed half for DYCORS": {"global_share": 0.5},
    "no GP": {"explore": False},
    "no learned metric": {"learn_metric": False},
    "no warping": {"warp": False},
    "no bowl": {"bowl": False},
    "no restarts": {"restarts": False},
}
RUGGED = ("ackley30", "rastrigin30", "keane30", "shekel10")


def main() -> None:
    given = arguments(__doc__, dimension=5, instances=[1, 2, 3, 4, 5], seeds=8)
    d, cases = given.dimension, [(f, i) for f in range(1, 25) for i in given.instances]

    def on_bbob(budget: int, settings: dict) -> list:
        trials = [Trial("auto", bbob, (f, i, d), budget, 100 * i + f, settings) for f, i in cases]
        return run(trials, given.cores)

    rows = []
    for name, options in PARTS.items():
        settings, seeds = {"options": options}, range(given.seeds)
        trials = [
            Trial("auto", builtin, (p,), 500, seed, settings) for p in RUGGED for seed in seeds
        ]
        rugged = group(run(trials, given.cores), lambda trial: trial.case).values()
        means = [np.mean([trace.best[-1] for trace in own]) for own in rugged]
        rows.append([name, share(on_bbob(50 * d, settings), 50 * d), *means])
    print_table(["`auto` with", f"BBOB, d = {d}, 50 d runs", *RUGGED], rows)

    serial = on_bbob(50 * d, {"options": {}})
    batched = on_bbob(8 * (50 * d // 3), {"batch_size": 8})
    print_table(
        ["serial rounds", "share of targets", "rounds of 8", "share of targets"],
        (
            [k * d, share(serial, k * d), k * d // 3, share(batched, 8 * (k * d // 3))]
            for k in (10, 20, 50)
        ),
    )


if __name__ == "__main__":
    main()
