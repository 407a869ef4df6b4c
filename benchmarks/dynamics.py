"""Small dynamic models, compiled so that brute force can afford them.

Each takes parameters (n, d), and gives a series for each row. Rain and flow are in mm a day.
"""

import numpy as np
from numba import njit


def oudin(temperature: np.ndarray, day_of_year: np.ndarray, latitude: float) -> np.ndarray:
    """Potential evaporation (Oudin and others 2005)."""
    angle, north = 2 * np.pi * day_of_year / 365, np.radians(latitude)
    declination = 0.409 * np.sin(angle - 1.39)
    sunset = np.arccos(-np.tan(north) * np.tan(declination))
    height = sunset * np.sin(north) * np.sin(declination)
    height += np.cos(north) * np.cos(declination) * np.sin(sunset)
    radiation = 37.6 * (1 + 0.033 * np.cos(angle)) * height
    return np.maximum(radiation / 2.45 * (temperature + 5) / 100, 0)


@njit
def _after_snow(rain, temperature, threshold, melt_rate):
    """A degree-day pack. Rain turns to snow over two degrees around the threshold."""
    water, pack = np.empty_like(rain), 0.0
    for day in range(len(rain)):
        warmth = temperature[day] - threshold
        snow = rain[day] * min(max((1 - warmth) / 2, 0), 1)
        melt = min(pack + snow, melt_rate * max(warmth, 0))
        pack += snow - melt
        water[day] = rain[day] - snow + melt
    return water


@njit
def _delayed(inflow, weights):
    outflow = np.zeros_like(inflow)
    for lag in range(len(weights)):
        outflow[lag:] += weights[lag] * inflow[: len(inflow) - lag]
    return outflow


@njit
def _gr4j_production(rain, demand, capacity):
    effective, store = np.empty_like(rain), capacity / 2
    for day in range(len(rain)):
        net, full = rain[day] - demand[day], store / capacity
        bend = np.tanh(abs(net) / capacity)
        effective[day] = 0.0
        if net > 0:
            taken = capacity * (1 - full**2) * bend / (1 + full * bend)
            store += taken
            effective[day] = net - taken
        else:
            store -= store * (2 - full) * bend / (1 + (1 - full) * bend)
        percolation = store * (1 - 1 / np.sqrt(np.sqrt(1 + (4 * store / (9 * capacity)) ** 4)))
        store -= percolation
        effective[day] += percolation
    return effective


@njit
def gr4j(parameters, rain, demand, temperature):
    """Perrin, Michel and Andréassian (2003). With six parameters, the last two are of snow."""
    flows = np.empty((len(parameters), len(rain)))
    for row, x in enumerate(parameters):
        water = _after_snow(rain, temperature, x[4], x[5]) if len(x) > 4 else rain
        effective = _gr4j_production(water, demand, x[0])
        times = np.minimum(np.arange(int(2 * x[3]) + 2) / x[3], 2)
        slow = _delayed(0.9 * effective, np.diff(np.minimum(times, 1) ** 2.5))
        curve = np.where(times < 1, times**2.5 / 2, 1 - (2 - times) ** 2.5 / 2)
        direct = _delayed(0.1 * effective, np.diff(curve))
        store = x[2] / 2
        for day in range(len(rain)):
            exchange = x[1] * (store / x[2]) ** 3 * np.sqrt(store / x[2])
            store = max(store + slow[day] + exchange, 0)
            routed = store * (1 - 1 / np.sqrt(np.sqrt(1 + (store / x[2]) ** 4)))
            store -= routed
            flows[row, day] = routed + max(direct[day] + exchange, 0)
    return flows


@njit
def hbv(parameters, rain, demand, temperature):
    """Bergström's model in the form of Seibert (1997), with a factor on the rain."""
    flows = np.empty((len(parameters), len(rain)))
    for row, x in enumerate(parameters):
        threshold, melt_rate, rain_factor, capacity, wet_share, shape = x[:6]
        percolation, spill_level, spill_rate, upper_rate, lower_rate, base = x[6:]
        water = _after_snow(rain_factor * rain, temperature, threshold, melt_rate)
        soil, upper, lower, runoff = capacity / 2, 0.0, 20.0, np.empty_like(rain)
        for day in range(len(rain)):
            recharge = water[day] * min(soil / capacity, 1) ** shape if water[day] else 0.0
            soil += water[day] - recharge
            soil -= min(demand[day] * min(soil / (wet_share * capacity), 1), soil)
            down = min(percolation, upper + recharge)
            upper += recharge - down
            quick = spill_rate * max(upper - spill_level, 0) + upper_rate * upper
            slow = lower_rate * (lower + down)
            upper -= quick
            lower += down - slow
            runoff[day] = quick + slow
        times = np.minimum(np.arange(int(base) + 2) / base, 1)
        curve = np.where(times < 0.5, 2 * times**2, 1 - 2 * (1 - times) ** 2)
        flows[row] = _delayed(runoff, np.diff(curve))
    return flows


@njit
def lotka_volterra(parameters, years):
    """Hares and lynx, (n, 2, years), by leapfrog steps in their logarithms."""
    counts, step = np.empty((len(parameters), 2, years)), 0.05
    for row, x in enumerate(parameters):
        hares, lynx = x[4], x[5]
        for year in range(years):
            counts[row, 0, year] = hares
            counts[row, 1, year] = lynx
            for _ in range(20):
                hares *= np.exp(step / 2 * (x[0] - x[1] * lynx))
                lynx *= np.exp(step * (x[3] * hares - x[2]))
                hares *= np.exp(step / 2 * (x[0] - x[1] * lynx))
    return counts


@njit
def epidemic(parameters, people, days):
    """Those infected, in the model of Kermack and McKendrick (1927), by Euler's steps."""
    counts, step = np.empty((len(parameters), days)), 0.02
    for row, x in enumerate(parameters):
        well, ill = people - x[2], x[2]
        for day in range(days):
            for _ in range(50):
                caught = step * x[0] * well * ill / people
                well -= caught
                ill += caught - step * x[1] * ill
            counts[row, day] = ill
    return counts
