"""A workshop of two stations in line, simulated with SimPy."""

import random

import simpy

ARRIVALS, JOBS, WARM_UP = 1.0, 2500, 200  # an hour; in a run; that are not counted
PRICES, HOLDING = {"cutting": 12, "welding": 20}, 10  # of a unit of rate; of a job, for an hour


def cost(inputs: dict[str, float], seed: int) -> dict[str, float]:
    """For an hour. Each job's times are drawn as it arrives, so one seed is one set of jobs."""
    shop, draws, stays = simpy.Environment(), random.Random(seed), []
    stations = {name: simpy.Resource(shop) for name in PRICES}

    def job(work: dict[str, float]):
        arrived = shop.now
        for name, station in stations.items():
            with station.request() as turn:
                yield turn
                yield shop.timeout(work[name] / inputs[name])
        stays.append(shop.now - arrived)

    def arrivals():
        for _ in range(JOBS):
            yield shop.timeout(draws.expovariate(ARRIVALS))
            shop.process(job({name: draws.expovariate(1) for name in stations}))

    shop.process(arrivals())
    shop.run()
    stay = sum(stays[WARM_UP:]) / (JOBS - WARM_UP)
    return {"cost": _machines(inputs) + HOLDING * ARRIVALS * stay, "stay": stay}


def exact_cost(inputs: dict[str, float]) -> float:
    """In the long run each station is an M/M/1 queue (Burke 1956)."""
    stay = sum(1 / (inputs[name] - ARRIVALS) for name in PRICES)
    return _machines(inputs) + HOLDING * ARRIVALS * stay


def _machines(inputs: dict[str, float]) -> float:
    return sum(price * inputs[name] for name, price in PRICES.items())
