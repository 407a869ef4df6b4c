"""Input decks: Jinja2 templates that keep every byte outside their fields.

Jinja2 works on text, makes every line end a newline, and reads the shell's `${#` as the start of a
comment. So whatever it would alter is swapped for a character that the deck does not use, and is
swapped back after rendering.
"""

import re
import stat
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import jinja2
import jinja2.meta
from jinja2.sandbox import SandboxedEnvironment

from emuopt.errors import InputError
from emuopt.files.text import FALLBACK, encoding_of, read_bytes

TEMPLATE_MEGABYTES = 64

# Jinja2 takes these for white space, as it must a carriage return inside a tag.
_SPACES = "\u2029\u2028\u2001\u2000\u2004\u2005\u2006"
_PRIVATE = "".join(map(chr, range(0xF8F0, 0xF8FF)))
# In Shift JIS, GBK and Big5 the second byte of a character may be that of a brace.
_LITERAL_BRACE = re.compile(r"(?<=\$)\{(?=#)|(?<=[^\0-\x7f])\{(?=\{\{)")


def fit_width(value: Any, width: int, tolerance: float | None = None) -> str:
    """A value in a field of a fixed-width deck.

    An integer or a word stays as it is. Any other number has a decimal point, and as many digits
    as fit. Those must be within `tolerance` of it; by default, within half of its size.
    """
    if isinstance(value, Integral | str):
        fitting = [str(value)] if len(str(value)) <= width else []
    else:
        forms = [f"{value:#.{digits}{kind}}" for digits in range(min(width, 17)) for kind in "fE"]
        fitting = [form for form in forms if len(form) <= width]
        allowed = abs(value) / 2 if tolerance is None else tolerance
        # Some programs cannot read the shorter forms, so they are kept for when they are needed.
        if all(abs(float(form) - value) > min(0.1 * abs(value), allowed) for form in fitting):
            short = (re.sub(r"(E[-+])0", r"\1", form) for form in forms)
            fitting += [form for form in short if len(form) <= width]
        if all(abs(float(form) - value) > allowed for form in fitting):
            bare = (re.sub(r"^(-?)0\.(?=\d)", r"\1.", form) for form in forms)
            fitting += [form for form in bare if len(form) <= width]
        fitting = [form for form in fitting if abs(float(form) - value) <= allowed]
        fitting.sort(key=lambda form: (abs(float(form) - value), "E" in form))
    if not fitting:
        raise InputError(f"{value} does not fit in {width} characters; widen the template's field")
    return fitting[0].rjust(width)


_JINJA = SandboxedEnvironment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
_JINJA.filters["width"] = fit_width


@dataclass(frozen=True)
class Template:
    data: bytes
    mode: int = 0o644
    encoding: str | None = None  # needed only for a code page other than Windows-1252

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> Self:
        data = read_bytes(path, TEMPLATE_MEGABYTES)
        return cls(data, stat.S_IMODE(path.stat().st_mode), encoding)

    def variables(self) -> set[str]:
        """The names that it uses. Raises `jinja2.TemplateSyntaxError` if it is malformed."""
        return jinja2.meta.find_undeclared_variables(_JINJA.parse(self._source()[0]))

    def render(self, values: Mapping[str, Any]) -> bytes:
        source, swaps = self._source()
        text = _JINJA.from_string(source).render(values).translate(str.maketrans(swaps))
        encoding = encoding_of(self.data, self.encoding)
        try:
            return text.encode(encoding, _error_handler(encoding))
        except UnicodeEncodeError as error:
            raise InputError(
                f"{error.object[error.start : error.end]!r} cannot be written in a template that "
                f"is taken to be {encoding}; set objective.encoding, or save it as UTF-8"
            ) from None

    def _source(self) -> tuple[str, dict[str, str]]:
        """The text for Jinja2, and what each stand-in character stands for."""
        encoding = encoding_of(self.data, self.encoding)
        try:
            text = self.data.decode(encoding, _error_handler(encoding))
            intact = text.encode(encoding, _error_handler(encoding)) == self.data
        except UnicodeError:
            intact = False
        if not intact:
            raise InputError(f"it is not sound {encoding} text; check objective.encoding")
        space, private = (next(c for c in pool if c not in text) for pool in (_SPACES, _PRIVATE))
        if encoding == FALLBACK and not self.encoding:
            _require_plain_braces(text)
        return _LITERAL_BRACE.sub(private, text).replace("\r", space), {space: "\r", private: "{"}


def _error_handler(encoding: str) -> str:
    """Lets bytes that are no character of the encoding pass through unchanged."""
    return "surrogatepass" if re.match(r"utf.?(16|32)", encoding, re.I) else "surrogateescape"


def _require_plain_braces(text: str) -> None:
    if doubtful := re.search(r"[^\0-\x7f]\{#", text):
        line = text.count("\n", 0, doubtful.start()) + 1
        raise InputError(
            f"at line {line}, '{{#' may open a comment or end a character of two bytes; set "
            "objective.encoding"
        )
