"""Our engines as custom methods of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from emuopt.api.formulation import Formulation
from emuopt.api.search import minimize
from emuopt.api.session import Running
from emuopt.engines import ENGINES
from emuopt.errors import InputError, require_choice, require_count

_OURS = {"budget", "seed", "data", "noise", *Running.__annotations__}
_CAPS = ("budget", "maxfev", "maxfun")


def scipy_method(method: str = "auto") -> Callable[..., OptimizeResult]:
    """An engine as a custom method of `scipy.optimize.minimize`.

    SciPy's `options` may hold `maxfev` (or `budget`), the keywords of `emuopt.minimize`, and the
    engine's own settings. `maxiter` counts as the budget only if there is no other. Derivatives and
    `tol` are not used.

    Parameters
    ----------
    method : str
        The engine; see docs/methods.md.

    Returns
    -------
    callable
        For SciPy's `method` argument.

    Examples
    --------
    >>> import emuopt
    >>> from scipy.optimize import minimize
    >>> given = {"method": emuopt.scipy_method(), "options": {"maxfev": 20, "seed": 1}}
    >>> print(minimize(lambda x: (x[0] - 0.3) ** 2, [0], bounds=[(-1, 1)], **given).x.round(2))
    [0.3]
    """
    require_choice("method", method, ENGINES)

    def solve(
        fun: Callable[..., Any],
        x0: Any,
        args: tuple[Any, ...] = (),
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        if bounds is None:
            raise InputError("bounds: got None; give a (low, high) pair for each parameter")
        if isinstance(bounds, Bounds):
            bounds = Bounds(*np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
        unused = ("jac", "hess", "hessp", "tol", "disp")
        given = {key: x for key, x in options.items() if key not in (*unused, *_CAPS, "maxiter")}
        if caps := _caps(options):
            given["budget"] = min(caps)
        problem = Formulation.of(bounds, constraints)
        # SciPy's own methods may start from a point that breaks the constraints.
        start = x0 if problem.space.admits(problem.space.named(x0, "x0")) else None
        return minimize(
            (lambda x: fun(x, *args)) if args else fun,
            bounds,
            method=method,
            x0=start,
            constraints=constraints,
            callback=callback and _as_scipy_calls(callback),
            options={key: x for key, x in given.items() if key not in _OURS},
            **{key: x for key, x in given.items() if key in _OURS},
        )

    return solve


def _caps(options: dict[str, Any]) -> list[int]:
    """The limits on the number of runs. `maxiter` is one only if there is no other."""
    keys = [key for key in _CAPS if options.get(key) is not None]
    keys = keys or [key for key in ["maxiter"] if options.get(key) is not None]
    for key in keys:
        whole = isinstance(options[key], float) and options[key].is_integer()  # as 1e3
        require_count(key, int(options[key]) if whole else options[key])
    return [int(options[key]) for key in keys]


def _as_scipy_calls(callback: Callable[..., Any]) -> Callable[[OptimizeResult], None]:
    whole = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def call(result: OptimizeResult) -> None:
        callback(intermediate_result=result) if whole else callback(result.x)

    return call
