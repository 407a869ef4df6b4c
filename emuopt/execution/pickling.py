"""Sending a simulator to a worker process, so that it can use `multiprocessing` there.

cloudpickle sends what the main script defines by value. A `multiprocessing.Pool` sends it on by
name, so each such function and class must also be found in the worker's own `__main__`.
"""

import io
import sys
from types import FunctionType
from typing import Any

import cloudpickle

from emuopt.errors import InputError


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.from_main: dict[str, Any] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type) and value.__module__ == "__main__":
            self.from_main.setdefault(value.__qualname__, value)
        return super().reducer_override(value)


def dumps(simulator: Any) -> bytes:
    pickler = _Pickler(file := io.BytesIO())
    # A process that multiprocessing spawns imports the main script from this path.
    script = getattr(sys.modules["__main__"], "__file__", None)
    try:
        pickler.dump((simulator, pickler.from_main, script))  # the dict fills as the first goes out
    except Exception as error:
        raise InputError(
            f"fun: cannot be sent to a worker process ({error}); use workers=1 and no timeout, or "
            "pass a ThreadPoolExecutor as executor"
        ) from None
    return file.getvalue()


def loads(data: bytes) -> Any:
    """For use in the worker, on what its own parent has sent."""
    simulator, from_main, script = cloudpickle.loads(data)
    main = vars(sys.modules["__main__"])
    main |= {name: value for name, value in from_main.items() if name.isidentifier()}
    if script and from_main:
        main["__file__"] = script
    return simulator
