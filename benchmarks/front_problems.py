"""Problems with several objectives. Each takes x as (d, ...), and gives its costs and its excesses,
which are at most zero where the constraints hold.

The RE problems are from Tanabe and Ishibuchi (2020), and the others from Deb (2001).
"""

import numpy as np

ROOT_2 = 2**0.5


def zdt1(x):
    g = 1 + 9 * np.mean(x[1:], axis=0)
    return [x[0], g - np.sqrt(x[0] * g)], []


def zdt3(x):
    g = 1 + 9 * np.mean(x[1:], axis=0)
    return [x[0], g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])], []


def branin_currin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    branin = (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
    branin = branin + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10
    ratio = np.polyval([2300, 1900, 2092, 60], x[0]) / np.polyval([100, 500, 4, 20], x[0])
    return [branin, (1 - np.exp(-1 / (2 * x[1] + 1e-12))) * ratio], []


def truss(x):
    volume = 200 * (2 * x[0] + ROOT_2 * x[1] + np.sqrt(x[2]) + x[3])
    return [volume, 0.02 * (1 / x[0] + ROOT_2 / x[1] - ROOT_2 / x[2] + 1 / x[3])], []


def brake(x):
    inner, outer, force, faces = x
    squares = np.maximum(outer**2 - inner**2, 1)  # the radii may cross, where it is infeasible
    cubes = np.maximum(outer**3 - inner**3, 100)
    excesses = [
        20 - (outer - inner),
        force / (3.14 * squares) - 0.4,
        2.22e-3 * force * cubes / squares**2 - 1,
        900 - 2.66e-2 * force * faces * cubes / squares,
    ]
    return [4.9e-5 * squares * (faces - 1), 9.82e6 * squares / (force * faces * cubes)], excesses


def crash(x):
    a, b, c, d, e = x
    mass = 1640.2823 + np.dot([2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504], x)
    shock = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d
    shock += 0.0861 * a * e + 0.3628 * b * d - 0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c
    intrusion -= 0.0118 * b * d + 0.0204 * c * d + 0.008 * c * e + 0.0241 * b**2 - 0.0109 * d**2
    return [mass, shock, intrusion], []


def dtlz2(x):
    radius, (a, b) = 1 + np.sum((x[2:] - 0.5) ** 2, axis=0), np.pi / 2 * x[:2]
    return list(radius * np.array([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])), []


def fonseca(x):
    """Its front is concave, and lies inside the box."""
    return [1 - np.exp(-np.sum((x - end / 3**0.5) ** 2, axis=0)) for end in (1, -1)], []


def poloni(x):
    """Its front is in two parts."""

    def waves(a, b):
        first = 0.5 * np.sin(a) - 2 * np.cos(a) + np.sin(b) - 1.5 * np.cos(b)
        return first, 1.5 * np.sin(a) - np.cos(a) + 2 * np.sin(b) - 0.5 * np.cos(b)

    misfit = sum((p - q) ** 2 for p, q in zip(waves(1, 2), waves(*x), strict=True))
    return [1 + misfit, (x[0] + 3) ** 2 + (x[1] + 1) ** 2], []


def tanaka(x):
    """Its front is the wavy edge of a constraint."""
    wavy = 1 + 0.1 * np.cos(16 * np.arctan2(x[0], x[1])) - x[0] ** 2 - x[1] ** 2
    return [x[0], x[1]], [wavy, (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.5]


def osyczka(x):
    """Its front is five pieces, each on other constraints."""
    a, b, c, d, e, f = x
    first = -25 * (a - 2) ** 2 - (b - 2) ** 2 - (c - 1) ** 2 - (d - 4) ** 2 - (e - 1) ** 2
    excesses = [2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2]
    return [first, np.sum(x**2, axis=0)], [*excesses, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f]


SEEN = {
    "ZDT1": (zdt1, [(0, 1)] * 5),
    "ZDT3": (zdt3, [(0, 1)] * 5),
    "Branin-Currin": (branin_currin, [(0, 1)] * 2),
    "RE21 truss": (truss, [(1, 3), (ROOT_2, 3), (ROOT_2, 3), (1, 3)]),
    "CRE23 brake": (brake, [(55, 80), (75, 110), (1000, 3000), (11, 20)]),
    "RE34 crash": (crash, [(1, 3)] * 5),
    "DTLZ2": (dtlz2, [(0, 1)] * 5),
}
UNSEEN = {
    "Fonseca": (fonseca, [(-2, 2)] * 3),
    "Poloni": (poloni, [(-np.pi, np.pi)] * 2),
    "Tanaka": (tanaka, [(0, np.pi)] * 2),
    "Osyczka": (osyczka, [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)]),
}
PROBLEMS = SEEN | UNSEEN
