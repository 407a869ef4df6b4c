"""The digest of a Python callable: its code, and all the data that it can reach.

That takes in arguments bound by `functools.partial`, defaults, closures, an object's attributes,
and, in the user's own code, globals and the functions that they name. A function that keeps a
record of its calls is still the same function, so two things are left out: whatever its code
counts up or appends to, and whatever else its runs are seen to have changed.
"""

import dis
import functools
import hashlib
import inspect
import io
import itertools
import logging
import os
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from emuopt.simulators.fingerprints import digest, of_file

_DEPTH = 60  # of nested objects
_APPENDING = {"append", "appendleft", "add", "extend", "insert"}
# If the code has one of these, a file that it is given may be its log and not its data.
_WRITING = {"write", "write_text", "write_bytes", "touch", "save", "savez", "savetxt", "to_csv"}
_WRITING |= {"dump", "subprocess", "system", "shutil"}
_WRITING_MODES = {"w", "a", "wb", "ab", "wt", "at", "w+", "a+", "r+"}
_NO_DATA = (io.IOBase, logging.Logger, random.Random, np.random.Generator, np.random.RandomState)
_INSTALLED = tuple(
    {sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")}
    | {str(Path(__file__).parents[1]) + os.sep}
)

# From the digest of a function as its runs left it, to the digest that it had before them.
_before_its_runs: dict[str, str] = {}


@contextmanager
def identified(function: Any) -> Iterator[str]:
    """The function's digest, for the time in which it is run."""
    found = of_callable(function)
    original = _before_its_runs.get(found, found)
    try:
        yield original
    finally:
        _before_its_runs[of_callable(function)] = original


def of_callable(function: Any) -> str:
    # What counts depends on all the code that can be reached, so that is gathered first.
    code = _Code()
    while True:
        known = len(code.names)
        _Walk(code, reads_files=False).describe(function)
        if len(code.names) == known:
            return digest(_Walk(code, reads_files=not code.writes).describe(function))


@dataclass
class _Code:
    """What the user's code, as far as it has been reached, does with its variables."""

    names: set[str] = field(default_factory=set)  # of globals and attributes
    appended: set[str] = field(default_factory=set)
    counted: set[str] = field(default_factory=set)
    writes: bool = False

    def scan(self, code: CodeType) -> set[str]:
        """Returns the globals that it names."""
        steps = [s for s in dis.get_instructions(code) if s.opname not in ("SWAP", "EXTENDED_ARG")]
        own = {*code.co_varnames, *code.co_cellvars}
        own -= set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
        for first, second in itertools.pairwise(steps):
            if second.opname in ("LOAD_METHOD", "LOAD_ATTR") and second.argval in _APPENDING:
                loaded = str(first.argval[-1] if isinstance(first.argval, tuple) else first.argval)
                self.appended |= {loaded} - (set() if first.opname == "LOAD_ATTR" else own)
            stored = second.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")
            if stored and first.opname == "BINARY_OP" and first.argrepr == "+=":
                self.counted.add(second.argval)
        self.names.update(code.co_names)
        modes = {word for word in code.co_consts if isinstance(word, str)} & _WRITING_MODES
        self.writes |= bool(_WRITING & {*code.co_names} or (modes and "open" in code.co_names))
        inner = (self.scan(part) for part in code.co_consts if isinstance(part, CodeType))
        return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}.union(*inner)

    def is_record(self, name: str, value: Any) -> bool:
        if type(value) in (list, set, deque):
            return name in self.appended or name in self.counted
        return name in self.counted and type(value) in (int, float)


class _Walk:
    """Describes objects as JSON, in a way that is the same in every process."""

    def __init__(self, code: _Code, reads_files: bool) -> None:
        self._code = code
        self._reads_files = reads_files
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each object, so that no id is reused
        self._depth = 0

    def describe(self, value: Any) -> Any:
        if not hasattr(value, "__class__"):  # a proxy, on which isinstance would fail
            return type(value).__name__
        if isinstance(value, str | os.PathLike) and type(value) is not type:
            return self._text(value)
        if isinstance(value, io.StringIO | io.BytesIO) and self._reads_files:
            return self.describe(value.getvalue())
        if value is None or isinstance(value, int | float | complex | np.generic):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, ModuleType) and not _is_users(value):
            return value.__name__
        if isinstance(value, _NO_DATA) or self._depth > _DEPTH:
            return type(value).__name__
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            self._depth += 1
            self._seen[id(value)] = value, digest(self._composite(value))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _text(self, value: Any) -> Any:
        """A file that is only read counts by its name and contents, wherever it lies."""
        text = os.fsdecode(value)
        if not isinstance(value, str) or (len(text) < 1000 and ("." in text or os.sep in text)):
            with suppress(OSError, ValueError):
                if self._reads_files and Path(text).is_file():
                    return [Path(text).name, of_file(Path(text))]
        return ["text", text.removeprefix(f"{Path.cwd()}{os.sep}")]

    def _composite(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._variables({n: x for n, x in vars(value).items() if n in self._code.names})
        if isinstance(value, functools.partial):
            return [self.describe(part) for part in (value.func, value.args, value.keywords)]
        if inspect.ismethod(value):
            return [self.describe(value.__func__), self.describe(value.__self__)]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, np.ma.MaskedArray):
            return [self.describe(value.filled()), self.describe(np.ma.getmaskarray(value))]
        if isinstance(value, np.ndarray):
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, self.describe(content)]
        if type(value) in (list, tuple, deque):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(digest(self.describe(item)) for item in value)
        if isinstance(value, dict | MappingProxyType | np.lib.npyio.NpzFile):
            return [[self.describe(key), self.describe(item)] for key, item in value.items()]
        return [self.describe(type(value)), self._state(value)]

    def _state(self, value: Any) -> Any:
        library = type(value).__module__.partition(".")[0]
        if library == "pandas" and hasattr(value, "to_numpy"):  # its innards vary with its use
            axes = [np.asarray(axis) for axis in getattr(value, "axes", ())]
            return self.describe([value.to_numpy(), axes])
        if library == "torch" and hasattr(value, "detach"):
            return self.describe(value.detach().cpu().tolist())
        if hasattr(value, "__wrapped__") and not inspect.isclass(value):  # as by functools.cache
            own = getattr(value, "__dict__", {})
            kept = {name: x for name, x in own.items() if not name.startswith("__")}
            return [self.describe(value.__wrapped__), self._variables(kept)]
        parts: Any
        try:  # pickle's protocol shows the state of any kind of object, and nothing is pickled
            parts = value.__reduce_ex__(4)
        except Exception:
            parts = (None, (), getattr(value, "__dict__", None))
        if isinstance(parts, str):
            return parts
        arguments, state, items, pairs = [*parts, None, None, None][1:5]
        if isinstance(state, tuple) and len(state) == 2 and isinstance(state[1], dict):  # slots
            state = {**state[0], **state[1]} if isinstance(state[0], dict) else state[1]
        rest = self.describe([arguments, list(items or ()), list(pairs or ())])
        if isinstance(state, dict) and all(isinstance(key, str) for key in state):
            return [rest, self._variables(state)]
        return [rest, self.describe(state)]

    def _function(self, function: FunctionType) -> Any:
        code, reach = function.__code__, dict[str, Any]()
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                reach[name] = cell.cell_contents
        defaults = function.__defaults__ or ()
        reach |= zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
        reach |= function.__kwdefaults__ or {}
        reach |= {name: x for name, x in vars(function).items() if name in self._code.names}
        if not code.co_filename.startswith(_INSTALLED):
            reach |= {
                n: function.__globals__[n]
                for n in self._code.scan(code)
                if n in function.__globals__
            }
        ours = (function.__module__ or "").partition(".")[0] == "emuopt"
        return [function.__name__ if ours else self._source(function), self._variables(reach)]

    def _source(self, function: FunctionType) -> Any:
        if function.__name__ != "<lambda>":  # a lambda's source is its whole line
            with suppress(OSError, SyntaxError):
                return inspect.getsource(function.__code__)
        return self.describe(function.__code__)

    def _class(self, kind: type) -> Any:
        members: dict[str, Any] = {}
        for base in reversed(kind.__mro__):
            own = _is_users(sys.modules.get(base.__module__))
            for name, member in vars(base).items():
                used = own and name in self._code.names and not name.startswith("__")
                if used or (name == "__call__" and inspect.isfunction(member)):
                    members[name] = getattr(member, "fget", getattr(member, "__func__", member))
        return [kind.__name__, self._variables(members)]

    def _variables(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: x for name, x in variables.items() if not self._code.is_record(name, x)}
        return {name: self.describe(value) for name, value in sorted(kept.items())}


def _is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, and not an installed library."""
    file = getattr(module, "__file__", None)
    return (
        not file.startswith(_INSTALLED) if file else getattr(module, "__name__", "") == "__main__"
    )
