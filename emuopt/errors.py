"""Errors that a user can fix, and the checks that raise them."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real


class EmuoptError(Exception):
    """The message says what went wrong and what to do, so it is shown without a traceback."""


class InputError(EmuoptError, ValueError):
    """A bad argument, setting or file."""


class SimulatorError(EmuoptError, RuntimeError):
    """No simulator run has given a value, so there is nothing to search from."""


def suggestion(word: object, valid: Collection[str]) -> str:
    """The remedy for a name that is not among `valid`."""
    by_lower_case = {name.lower(): name for name in valid}
    if nearest := difflib.get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"use one of: {', '.join(valid)}" if valid else "remove it"


def require_choice(key: str, value: object, valid: Collection[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"{key}: {value!r} is not known; {suggestion(value, valid)}")


def require_count(key: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key}: got {value!r}; give a whole number, {least} or more")


def require_fraction(key: str, value: object) -> None:
    if not (is_number(value) and 0 < value <= 1):  # type: ignore[operator]
        raise InputError(f"{key}: got {value!r}; give a number above 0 and at most 1")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def require_flag(key: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{key}: got {value!r}; give True or False")
