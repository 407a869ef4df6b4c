"""Finding a number in a log: the last one, or the last that a regular expression matches.

The danger is an earlier iteration's number, taken because the last one is NaN, stars or blank.
So whatever follows the match is searched for another place where the number should have been.
"""

import re

from emuopt.errors import InputError
from emuopt.files.numbers import NOT_FINITE

_NOT_FINITE = re.compile(NOT_FINITE, re.I)
_NUMBER_LIKE = re.compile(rf"[-+]?\.?\d|(?:{NOT_FINITE})[.!]?$", re.I)
_BANNER = re.compile(r"^[ \t]*\*{2,} *[^*\d\n]*[a-z][^*\d\n]*(?:\*{2,})?[ \t]*$", re.I | re.M)
_LEADER = r"\.{2,}|(?:\. ){2,}"
# A comma between digits stays in its word, since 1,5 may be one number or two.
_WORD = re.compile(r"(?:[^\s=:;()\[\]{}\"'|,<>$\u20ac\xa3]|(?<=\d),(?=\d))+")
_TAIL = 2**20  # characters of a log in which its last number is sought
_LAST_PLACES = 20  # where a label recurs after its last number, so many are examined


def last_number(text: str) -> str:
    """The text of the last number, or of whatever stands for one."""
    lines = _BANNER.sub("", text[-_TAIL:].replace("\N{MINUS SIGN}", "-")).split("\n")
    for index in reversed(range(len(lines))):
        line = re.sub(_LEADER, " : ", lines[index]).replace("numeric(0)", "NA")  # R's
        if lines[index].rstrip().endswith(("=", ":")):
            raise InputError(f"no number follows {line.strip()[-60:]!r}")
        if words := [word for word in _WORD.finditer(line) if _NUMBER_LIKE.match(word[0])]:
            for empty in re.findall(r"(\w+)\s*[=:]", line[words[-1].end() :]):
                if re.search(rf"\b{empty}\s*[=:]\s*[-+]?\.?\d", "\n".join(lines[:index])):
                    raise InputError(f"{empty} has no number in {line.strip()[-60:]!r}")
            if re.search(r"^ *1\.0e[-+]\d+ \*$", "\n".join(lines[max(index - 3, 0) : index]), re.M):
                raise InputError("its last number is to be scaled, as MATLAB prints; use fprintf")
            label = _label(line[: words[-1].start()])
            for later in lines[index + 1 :] if label else ():
                if re.search(rf"\b{label}\s*(?:[=:]|{_LEADER}|$)", later):
                    raise InputError(f"there is no number in {later.strip()[-60:]!r}")
            return re.sub(r"(?<=\d)[.%]$", "", words[-1][0])
    raise InputError("there is no number in it")


def by_pattern(text: str, pattern: str) -> str:
    """The text of the last match's group, or of the whole match if there is no group."""
    text, compiled = text.replace("\N{MINUS SIGN}", "-"), _compile(pattern)
    match = _last(compiled, text)
    if match is None:
        raise InputError(f"nothing matches the pattern {pattern!r}")
    start, end = match.span(compiled.groups)
    if start < 0:
        return ""
    padded = text[start:end]
    found = re.sub(rf"^\s*(?:{_LEADER})\s*", "", padded).strip()
    if found[:1] == "." and text[:start].endswith("."):  # the last dot of a leader
        found = found[1:]
    start += padded.rfind(found)
    found = re.sub(r"(?<=\d)[,;]$", "", re.sub(r"(\.\d+|[eE][-+]?\d+)\.$", r"\1", found))
    if re.search(r"\d", found):
        _require_whole(text, match, start, start + len(found))
        _require_in_place(text, match, start, start + len(found))
        _require_last(text, match, start, start + len(found))
    return found


def _compile(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("\N{MINUS SIGN}", r"\-"), re.MULTILINE)


def _last(pattern: re.Pattern[str], text: str, start: int = 0) -> re.Match[str] | None:
    match = None
    for match in pattern.finditer(text, start):  # noqa: B007
        pass
    return match


def _label(lead: str) -> str:
    """The word that a number follows, as a regular expression; empty if there is none."""
    word = re.search(r"([^\W\d][\w()\[\]/]*)[\s=:.]*$", lead[-200:])
    return re.escape(word[1]) if word else ""


def _require_whole(text: str, match: re.Match[str], start: int, end: int) -> None:
    """The match must not have cut a sign, a digit or an exponent off the number."""
    before, found, after = text[max(start - 12, 0) : start], text[start:end], text[end : end + 12]
    cut: object = re.match(r"[edq][-+]?\d|\d|\.?#|\.[edq][-+]?\d|[-+]\d{3}(?![\d.])", after, re.I)
    cut = cut or re.match(r"\.\d", after)
    if found[0] in "+-":
        cut = cut or re.search(r"[\d.][edq]$", before, re.I)
    else:
        cut = cut or re.search(r"(?:-|[\d.][edq]\+?|\.\d*\+|(?<![.])(?<!\. )\.)$", before, re.I)
        # Fixed-width fields may touch, but only a pattern that counts its digits can part them.
        cut = cut or (before[-1:].isdigit() and not re.search(r"\{\d+\}", match.re.pattern))
    # 1,5 and 1,234.5 are one number, and 1.5,2.5 is a list. A comma in the pattern settles it.
    if "," not in match.re.pattern:
        whole = re.fullmatch(r"[-+]?(\d+|\d{1,3}(\.\d{3})+)", found)
        cut = cut or (whole and re.match(r",\d+(?![\d.])" if "." in found else r",\d", after))
        grouped = re.fullmatch(r"\d+|\d{3}\.\d*", found)
        cut = cut or (grouped and re.search(r"(?<![\d.])\d+,$", before))
    if cut:
        word = re.split(r"\s", before)[-1] + found + re.split(r"\s", after)[0]
        raise InputError(f"the pattern takes only {found!r} of {word!r}; let it take all")


def _require_in_place(text: str, match: re.Match[str], start: int, end: int) -> None:
    """The match must not have run over a missing value, to some other number."""
    lead, rest = text[match.start() : start], text[end : end + 200].split("\n")[0]
    skipped = (bad for bad in _NOT_FINITE.finditer(lead) if bad[0] not in match.re.pattern)
    for bad in list(skipped)[:_LAST_PLACES]:
        offset = match.start() + bad.start()
        repaired = text[:offset] + text[start:end] + text[match.start() + bad.end() : match.end()]
        earlier = match.re.match(repaired, match.start())
        if earlier and earlier.start(match.re.groups) == offset and r"\*" not in match.re.pattern:
            raise InputError(f"found {bad[0]!r} where a finite number should be")
    above, newline, beside = lead.lstrip().rpartition("\n")
    if not newline or re.search(r"\\[nr]|\n", match.re.pattern):
        return
    if words := re.findall(r"[^\W\d]+", beside):
        astray = words[-1].casefold() not in match.re.pattern.casefold()
    elif above.rstrip().endswith(("=", ":")):
        astray = not beside.strip() and bool(rest.strip(" \t,;")) and not text[end : match.end()]
    else:
        astray = not beside.strip() and bool(re.match(r"\s+(?![edq][-+]?\d)[^\W\d]{2}", rest))
    if astray:
        raise InputError(f"no number follows {above.strip().splitlines()[0][-60:]!r}")


def _require_last(text: str, match: re.Match[str], start: int, end: int) -> None:
    """No later place that the pattern is aimed at may lack its number.

    Such a place is one that the pattern would match if the number just found were put there.
    """
    pattern, found = match.re, text[start:end]
    line_start = text.rfind("\n", 0, match.start()) + 1
    head, tail = text[line_start : match.end()], _BANNER.sub("", text[match.end() :])
    spaced = re.compile(rf"[ \t]*(?:{NOT_FINITE})", re.I)
    padding = re.search(r"[ \t]*$", text[line_start:start])[0]  # type: ignore[index]
    if bad := list(_NOT_FINITE.finditer(tail)):
        for repaired in (_NOT_FINITE.sub(found, tail), spaced.sub(padding + found, tail)):
            later = _last(pattern, head + repaired, len(head))
            if later and later[pattern.groups]:
                raise InputError(
                    f"after its last number it has {bad[-1][0]!r} where another should be"
                )
    if not (label := _label(text[line_start:start])):
        return
    lead = re.search(rf"{label}([\s=:.]*)$", text[line_start:start])[1]  # type: ignore[index]
    rest = text[end : max(match.end(), end) + 200].split("\n")[0]
    mark = re.search(rf"[=:]|{_LEADER}", lead)
    sign = rf"[ \t.]*{re.escape(mark[0])}" if mark and mark[0] in "=:" else ""
    # With no mark after it, a label counts only at the end of a line or before a number.
    ends = sign or (rf"[ \t]*(?:{_LEADER})" if mark else r"(?=[ \t]*$|[ \t]+[-+]?\.?\d)")
    for place in list(re.finditer(rf"(?<!\w)({label}){ends}", tail, re.M))[-_LAST_PLACES:]:
        line = tail[place.end() : place.end() + 200].split("\n")[0]
        # A number that the pattern has no room for, such as one with a sign or an exponent.
        number = re.match(r"[ \t]*[-+]?[\d.]*\d\.?(?:[edq][-+]?\d+)?", line, re.I)
        stem = head + tail[: place.end(1)] + lead
        later = _last(pattern, stem + found + (line[number.end() :] if number else rest), len(head))
        if later and later.end(pattern.groups) > len(stem):
            raise InputError(f"its last {(place[0] + line).strip()[:60]!r} has no number to match")
