"""Fingerprints as format 1 took them, by which its ledgers are recognised. Never change these."""

import functools
import hashlib
import inspect
from pathlib import Path
from typing import Any

import numpy as np

from emuopt.simulators.fingerprints import of_file


def of_path(path: Path) -> Any:
    if path.is_dir():
        inside = (child for child in path.iterdir() if child.name != "__pycache__")
        return {child.name: of_path(child) for child in inside if child.exists()}
    return of_file(path)


def of_function(function: Any, depth: int = 4) -> Any:
    if isinstance(function, functools.partial):
        bound = [function.func, *function.args, *sorted(function.keywords.items())]
        return [_constant(value, depth) for value in bound]
    if inspect.ismethod(function):
        return [of_function(function.__func__, depth), _fields(function.__self__, depth)]
    if not inspect.isfunction(function):
        call = type(function).__call__
        code = of_function(call, depth) if inspect.isfunction(call) else None
        name = getattr(function, "__name__", type(function).__name__)
        return [name, code, _fields(function, depth)]
    source = _source(function)
    cells = inspect.getclosurevars(function).nonlocals
    constants = [] if "nonlocal " in source else sorted(cells.items())
    return [source, _constant((*(function.__defaults__ or ()), *constants), depth)]


def _source(function: Any) -> str:
    code = function.__code__
    if function.__name__ != "<lambda>":  # a lambda's source is its whole line
        try:
            return inspect.getsource(function)
        except OSError:
            pass
    constants = [c for c in code.co_consts if not inspect.iscode(c)]
    return repr((code.co_code.hex(), code.co_names, constants))


def _fields(instance: Any, depth: int) -> Any:
    frozen = getattr(getattr(instance, "__dataclass_params__", None), "frozen", False)
    return _constant(tuple(vars(instance).values()), depth) if frozen else None


def _constant(value: Any, depth: int) -> Any:
    if isinstance(value, str | int | float | np.number):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_constant(item, depth) for item in value]
    return of_function(value, depth - 1) if callable(value) and depth else None
