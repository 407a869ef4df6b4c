"""Filling `{name}` and `{name:format}` into a shell command, so that values stay text."""

import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}:]+)(?::([^{}]*))?\}")


def fill(command: str, values: Mapping[str, Any]) -> str:
    """Braces around anything but a name in `values` are the shell's, or awk's, and stay."""

    def replace(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        word = shlex.quote(format(values[match[1]], match[2] or ""))
        # Step out of any quotes that the placeholder is in, so that ours take effect.
        quote = _open_quote(command[: match.start()]) if word.startswith("'") else ""
        return quote + word + quote

    return _PLACEHOLDER.sub(replace, command)


def placeholders(command: str) -> Iterator[tuple[str, bool]]:
    """Each name in braces, and whether it stands inside quotes."""
    for match in _PLACEHOLDER.finditer(command):
        yield match[1], bool(_open_quote(command[: match.start()]))


def words(command: str) -> list[str]:
    """Raises ValueError if a quote is left open."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    return list(lexer)


def _open_quote(text: str) -> str:
    """The kind of quote that is open at the end of `text`, if any."""
    outer: list[str] = []  # a command substitution starts afresh, even inside double quotes
    quote = ""
    for token in re.findall(r"\\[^']|\\'|\$\(|['\"()]", text):
        if quote == "'":
            quote = "" if token.endswith("'") else quote
        elif token == "$(" or (token == "(" and not quote):
            outer, quote = [*outer, quote], ""
        elif token == ")" and not quote and outer:
            quote = outer.pop()
        elif token == '"' or (token == "'" and not quote):
            quote = "" if quote else token
    return quote
