"""Whether a run would fail, by the runs that lie nearest. It needs no fit, so it suits a sampler or
a step of a search. `box.Feasibility` gives a chance instead.
"""

import numpy as np

from emuopt.space.domain import Array, Mask


def beside_success(distances: Array, succeeded: Mask, by_chance: bool = False) -> Mask:
    """From each point's distances to the runs, (q, n): whether the nearest run succeeded.

    If one failure may have come `by_chance`, it is enough that either of the two nearest did.
    """
    if not by_chance:
        return succeeded[distances.argmin(axis=1)]
    return np.asarray(succeeded[np.argsort(distances, axis=1)[:, :2]].any(axis=1))
