"""What each release offered is still there. See fixtures/README.md."""

import inspect
import json
import pkgutil

import pytest
from support import ROOT

RELEASES = sorted((ROOT / "tests" / "fixtures" / "interface").glob("*.json"))


def breaks(member, pinned):
    """An argument is pinned as `name`, with `=` if it has a default and `*` if it is a keyword."""
    classes = getattr(member, "__mro__", ())
    fields = {name for kind in classes for name in inspect.get_annotations(kind)}
    for name in pinned.get("attributes", "").split():
        if not hasattr(member, name) and name not in fields:
            yield f"the attribute {name} is gone"
    if "arguments" not in pinned:
        return
    now, then = inspect.signature(member).parameters, pinned["arguments"].split()
    for place, argument in enumerate(then):
        name = argument.strip("*=")
        if name not in now:
            yield f"the argument {name} is gone"
        elif argument.endswith("=") and now[name].default is now[name].empty:
            yield f"{name} has lost its default"
        elif argument[0] != "*" and (
            list(now)[place] != name or now[name].kind == now[name].KEYWORD_ONLY
        ):
            yield f"{name} has moved"
    for name in now.keys() - {argument.strip("*=") for argument in then}:
        gathers = now[name].kind in (now[name].VAR_KEYWORD, now[name].VAR_POSITIONAL)
        if now[name].default is now[name].empty and not gathers:
            yield f"{name} is new, and has no default"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_public_name_takes_and_gives_what_it_did(release):
    found = [
        f"{name}: {fault}"
        for name, pinned in json.loads(release.read_text()).items()
        for fault in breaks(pkgutil.resolve_name(":".join(name.rsplit(".", 1))), pinned)
    ]
    assert found == []
