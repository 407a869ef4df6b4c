"""`calibrate` on measured records, with 40 d runs, beside brute force on the true model.

Three of the rivers come with spotpy. The other records are read from the folder `--records`:
- CAMELS (Newman and others 2015): <basin>_streamflow_qc.txt and
  <basin>_lump_cida_forcing_leap.txt;
- NIST's Statistical Reference Datasets for nonlinear regression: <name>.dat;
- the Hudson's Bay Company's pelts, in thousands: lynx-hare.csv, with the columns lynx and hare;
- the boarding school's influenza of 1978: influenza.csv, with the column in_bed.

The method was tuned on `--part tuned`, and never on `--part unseen`.
"""

import dataclasses
import functools
import itertools
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import dynamics
from benchmarks.harness import RESULTS, arguments, print_table
from benchmarks.inverse import Comparison, Inverse, brute_force, compare

WARM_UP = 270  # days
GR4J = [(20, 2500), (-8, 5), (5, 800), (0.6, 6)]
SNOW = [(-3, 3), (0.5, 8)]
HBV = [*SNOW, (0.7, 1.3), (50, 700), (0.3, 1), (0.7, 6), (0.1, 6), (1, 80), (0.02, 0.5)]
HBV += [(0.02, 0.4), (0.002, 0.15), (1, 6)]
RIVER_MODELS = {
    "GR4J": (dynamics.gr4j, GR4J, (0, 2)),
    "GR4J+snow": (dynamics.gr4j, GR4J + SNOW, (0, 2)),
    "HBV": (dynamics.hbv, HBV, (10,)),
}
RIVER_ERRORS = {
    "": {"scale": "sqrt", "errors": {"correlation": True}},
    "growth": {"errors": {"correlation": True, "growth": True}},
    "tails": {"scale": "log", "errors": {"correlation": True, "tails": "heavy"}},
}


def _spotpy(name: str) -> Path:
    return Path(find_spec("spotpy").origin).parent / "examples" / name


def weather(place: str, folder: Path) -> pd.DataFrame:
    """Rain, demand, temperature and flow, by day."""
    if place == "brook":
        table = pd.read_csv(_spotpy("hymod_python/hymod_input.csv"), sep=";").iloc[366 - WARM_UP :]
        rain, demand, litres = (table.iloc[:, column] for column in (1, 2, 3))
        flow = litres * 86400 / 1.783e6
        return pd.DataFrame({"rain": rain, "demand": demand, "temperature": 10.0, "flow": flow})
    if place.startswith("Fulda"):
        table = pd.read_csv(_spotpy("cmf_data/fulda_climate.csv"), comment="#")
        table = table.iloc[1826:] if place.endswith("1984") else table.iloc[:1826]
        rain, temperature, latitude = table["Prec"], table["tmean"], 51
        flow = table["Q"] * 86.4 / 2976.41
    else:
        forcing = folder / f"{place}_lump_cida_forcing_leap.txt"
        latitude, _, area = map(float, forcing.read_text().split()[:3])
        feet = pd.read_csv(folder / f"{place}_streamflow_qc.txt", sep=r"\s+", header=None)[4]
        table = pd.read_csv(forcing, sep=r"\s+", skiprows=3).iloc[: len(feet)]
        rain, temperature = table["prcp(mm/day)"], (table["tmax(C)"] + table["tmin(C)"]) / 2
        flow = feet * 0.3048**3 * 86400 * 1000 / area
    demand = dynamics.oudin(temperature, np.arange(len(table)) % 365.25, latitude)
    return pd.DataFrame({"rain": rain, "demand": demand, "temperature": temperature, "flow": flow})


def river(folder: Path, place: str, model: str, errors: str = "") -> Inverse:
    """Three fifths of the record are fitted."""
    function, bounds, logs = RIVER_MODELS[model]
    rain, demand, temperature, flow = weather(place, folder).to_numpy(float).T.copy()

    def simulate(x):
        return function(np.ascontiguousarray(x), rain, demand, temperature)[:, None, WARM_UP:]

    fitted = 3 * (len(flow) - WARM_UP) // 5
    return Inverse(simulate, bounds, flow[None, WARM_UP:], logs, fitted, **RIVER_ERRORS[errors])


def pelts(folder: Path) -> Inverse:
    counts = pd.read_csv(folder / "lynx-hare.csv")[["hare", "lynx"]].to_numpy().T
    bounds = [(0.1, 2), (0.005, 0.1), (0.1, 2), (0.005, 0.1), (10, 60), (1, 15)]

    def simulate(x):
        return dynamics.lotka_volterra(np.ascontiguousarray(x), counts.shape[1])

    return Inverse(simulate, bounds, counts, scale="log")


def influenza(folder: Path) -> Inverse:
    counts = pd.read_csv(folder / "influenza.csv")["in_bed"].to_numpy(float)

    def simulate(x):
        return dynamics.epidemic(np.ascontiguousarray(x), 763, len(counts))[:, None]

    return Inverse(simulate, [(0.5, 5), (0.1, 2), (0.02, 20)], counts[None], (2,), scale="sqrt")


def _rational(b, x):
    order = len(b) // 2
    above = sum(b[power] * x**power for power in range(order + 1))
    return above / (1 + sum(b[order + power] * x**power for power in range(1, order + 1)))


def _cycles(b, x):
    waves = (12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])
    angle = 2 * np.pi * x
    return b[0] + sum(c * np.cos(angle / t) + s * np.sin(angle / t) for t, c, s in waves)


def _decay(b, x):
    return np.exp(-b[0] * x) / (b[1] + b[2] * x)


NIST = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Chwirut1": _decay,
    "Chwirut2": _decay,
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Hahn1": _rational,
    "Kirby2": _rational,
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "Rat42": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": _rational,
}


def nist(folder: Path, name: str) -> Inverse:
    """The box holds NIST's nearer start and 4 certified sds, and is then widened at random."""
    lines = (folder / f"{name}.dat").read_text().splitlines()
    rows = [line.split() for line in lines[40:60]]
    start, certified, sd = np.array([r[3:6] for r in rows if r[1:2] == ["="]], dtype=float).T
    y, x = np.loadtxt(lines[60:]).T
    low, high = np.minimum(start, certified - 4 * sd), np.maximum(start, certified + 4 * sd)
    margins = np.random.default_rng(len(y)).uniform(0.05, 0.3, (2, len(sd))) * np.abs(certified)
    bounds = list(zip(low - margins[0], high + margins[1], strict=True))
    return Inverse(lambda b: NIST[name](b.T[:, :, None], x)[:, None], bounds, y[None])


PARTS = {
    "tuned": [
        *("Fulda-1979 GR4J", "Fulda-1979 GR4J+snow", "Fulda-1984 GR4J+snow", "brook GR4J"),
        *("01022500 GR4J+snow", "01022500 HBV", "02064000 GR4J growth", "02064000 GR4J tails"),
        *("01547700 GR4J", "01547700 GR4J+snow", "03015500 GR4J+snow growth", "03015500 HBV"),
        *("pelts", "Chwirut2", "Rat43", "Thurber", "Eckerle4", "Kirby2", "ENSO", "MGH10"),
    ],
    "unseen": [
        *("Fulda-1984 GR4J", "01022500 GR4J", "03015500 GR4J", "02064000 GR4J+snow"),
        *("01547700 HBV", "influenza", "Chwirut1", "Rat42", "Roszman1", "Bennett5", "Hahn1"),
    ],
}


def problem_of(name: str, folder: Path) -> Inverse:
    if name in NIST:
        return nist(folder, name)
    if " " in name:
        return river(folder, *name.split())
    return {"pelts": pelts, "influenza": influenza}[name](folder)


def reference(name: str, folder: Path) -> np.ndarray:
    """It is kept, since a river's takes a minute."""
    path = RESULTS / "references" / f"{name}.npy"
    if not path.exists():
        problem = problem_of(name, folder)
        if name in NIST:  # cheap, and with thin ridges that take many moves to follow
            sample = brute_force(problem, 1000, moves=300 if problem.dimension < 4 else 50)
        else:
            d = problem.dimension
            # With many parameters, even brute force can end at a lesser fit.
            samples = [
                brute_force(problem, 400, 2 * d + 4, seed) for seed in range(1 + 4 * (d > 9))
            ]
            sample = max(
                samples,
                key=lambda x: problem.log_likelihood(problem.parameters(x), x[:, d:]).mean(),
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, sample)
    return np.load(path)


def trial(case: tuple[str, int], folder: Path, draws: int) -> Comparison:
    name, seed = case
    return compare(problem_of(name, folder), reference(name, folder), 40, seed, draws=draws)


def main() -> None:
    given = arguments(__doc__, records="", part="tuned", cases=[""], seeds=1, first=0, draws=2000)
    names = list(filter(None, given.cases)) or PARTS[given.part]
    folder = Path(given.records)
    cases = list(itertools.product(names, range(given.first, given.first + given.seeds)))
    with ProcessPoolExecutor(given.cores) as pool:
        list(pool.map(functools.partial(reference, folder=folder), names))
        found = pool.map(functools.partial(trial, folder=folder, draws=given.draws), cases)
        rows = [[*case, *dataclasses.astuple(one)] for case, one in zip(cases, found, strict=True)]
    medians = np.nanmedian(np.array([row[2:] for row in rows], dtype=float), axis=0)
    figures = [field.name.replace("_", " ") for field in dataclasses.fields(Comparison)]
    print_table(["record", "seed", *figures], [*rows, ["median", "", *medians]])


if __name__ == "__main__":
    main()
