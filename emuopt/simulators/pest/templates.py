"""Template files: a first line `ptf ~`, and then fields such as `~  name  ~` (section 2.3)."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from emuopt.errors import InputError, is_number
from emuopt.settings import Number, Settings
from emuopt.simulators.templates import fit_width

_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?[ \t]*ptf[ \t]+([^\w\s])[ \t]*\r?\n", re.I)
_RESOLUTION = 0.01  # of a parameter's range, or of its value if it has a log scale or no range


class TemplateField(Settings):
    """A field of a PEST template that is not simply the parameter of its name."""

    parameter: str
    """Whose value it is made from."""
    scale: Number = 1
    """The field gets `scale` times that value, plus `offset`."""
    offset: Number = 0
    """Added after scaling."""


def is_pest_template(data: bytes) -> bool:
    return bool(_HEADER.match(data))


@dataclass(frozen=True)
class PestTemplate:
    """`widths` has each field's narrowest space in any template: all its spaces get one number.

    `spans` has the range of each parameter that is searched on a linear scale.
    """

    data: bytes
    mode: int = 0o644
    fields: Mapping[str, TemplateField] = field(default_factory=dict)
    widths: Mapping[str, int] = field(default_factory=dict)
    spans: Mapping[str, float] = field(default_factory=dict)

    def spaces(self) -> Iterator[tuple[str, int]]:
        """The name, in lower case, and the width of each."""
        return (piece for piece in self._pieces() if isinstance(piece, tuple))

    def render(self, values: Mapping[str, Any]) -> bytes:
        texts, made = self.texts(values["parameters"]), []
        for piece in self._pieces():
            if isinstance(piece, tuple):
                name, width = piece
                piece = texts[name].rjust(width).encode()
            made.append(piece)
        return b"".join(made)

    def texts(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """What each field is given."""
        sources = {name.lower(): TemplateField(parameter=name) for name in parameters}
        derived = {name.lower(): one for name, one in self.fields.items()}
        sources |= derived
        texts = {}
        for name, width in self._narrowest.items():
            source, tolerance = sources[name], None
            value = parameters[source.parameter]
            if is_number(value):
                size = abs(source.scale) * (self.spans.get(source.parameter) or abs(value))
                if name in derived:
                    value = source.scale * value + source.offset
                tolerance = _RESOLUTION * (size or abs(value))
            try:
                texts[name] = fit_width(value, self.widths.get(name, width), tolerance)
            except InputError as error:
                raise InputError(f"{name} = {error}") from None
        return texts

    @cached_property
    def _narrowest(self) -> dict[str, int]:
        return dict(sorted(self.spaces(), key=lambda space: -space[1]))

    def _pieces(self) -> Iterator[bytes | tuple[str, int]]:
        if not (header := _HEADER.match(self.data)):
            if b"\0" in self.data[:4]:
                raise InputError("it is saved as UTF-16 or UTF-32; save it as UTF-8")
            if re.search(rb"\r[^\n]", self.data[:20]):
                raise InputError("its lines end in CR alone; save it with LF or CRLF")
            raise InputError("its first line must be `ptf` and a marker, such as `ptf ~`")
        for number, line in enumerate(self.data[header.end() :].splitlines(keepends=True), 2):
            parts = line.split(header[1])
            if len(parts) % 2 == 0 or not all(part.strip() for part in parts[1::2]):
                raise InputError(
                    f"line {number} has a marker with no partner, or a field with no name"
                )
            for place, part in enumerate(parts):
                yield (
                    (part.strip().decode(errors="replace").lower(), len(part) + 2)
                    if place % 2
                    else part
                )
