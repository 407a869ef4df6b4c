"""What a command finds in its folder: copies, links and filled-in templates."""

import os
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from emuopt.simulators.pest.templates import PestTemplate
from emuopt.simulators.templates import Template


@dataclass(frozen=True)
class InputFiles:
    """Each mapping is by name in the run's folder."""

    templates: Mapping[str, Template | PestTemplate] = field(default_factory=dict)
    copies: Mapping[str, Path] = field(default_factory=dict)
    links: Mapping[str, Path] = field(default_factory=dict)
    named_folders: Sequence[Path] = ()  # the user's, which the command may copy in by itself

    def lay_out(self, place: Path, values: Mapping[str, Any], withheld: Collection[str]) -> None:
        """Make the folder `place`.

        The `withheld` files are those that the run is to write. An old one is left out, unless it
        is a template or is itself among the copies, and so is an input too.
        """
        outputs = {Path(os.path.normpath(place / name)) for name in withheld}
        shutil.rmtree(place, ignore_errors=True)  # an earlier try at this run
        place.mkdir(parents=True, exist_ok=True)
        for name in [*self.copies, *self.links, *self.templates]:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            if source.is_dir():
                _copy_folder(source, place / name, outputs | {place.parent.parent})
            else:
                _copy_file(source, place / name)
        for name, template in self.templates.items():
            (place / name).unlink(missing_ok=True)  # a copy of that name may be read-only
            (place / name).write_bytes(template.render(values))
            (place / name).chmod(template.mode | (stat.S_IWUSR if place / name in outputs else 0))
        # Last, so that nothing above can write through a link to the user's own file.
        for name, source in self.links.items():
            _link(source, place / name, outputs)

    def content(self, name: str, values: Mapping[str, Any]) -> bytes:
        """What the inputs hold under a file's name; nothing if they have no such file."""
        wanted = PurePosixPath(name)
        for made, template in self.templates.items():
            if PurePosixPath(made) == wanted:
                return template.render(values)
        inside = (
            source / wanted.relative_to(place)
            for place, source in {**self.links, **self.copies}.items()
            if wanted.is_relative_to(place)
        )
        paths = (path for path in (*inside, *self.fetched(name)) if path.is_file())
        return next((path.read_bytes() for path in paths), b"")

    def fetched(self, name: str) -> Iterator[Path]:
        """Where a file would come from if the command copied a folder, or its contents, in."""
        for folder in self.named_folders:
            yield folder / name
            if PurePosixPath(name).is_relative_to(folder.name):
                yield folder.parent / name


def _copy_file(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    shutil.copy(source, target)


def _copy_folder(source: Path, target: Path, left_out: Collection[Path]) -> None:
    target.mkdir(exist_ok=True)
    for child in source.iterdir():
        if target / child.name in left_out or child.resolve() in left_out or not child.exists():
            continue
        if child.is_dir():
            _copy_folder(child, target / child.name, left_out)
        else:
            _copy_file(child, target / child.name)
            shutil.copystat(child, target / child.name)  # for make


def _link(source: Path, target: Path, outputs: Collection[Path]) -> None:
    """A folder that is to hold a file of the run's own is made anew, and its entries linked."""
    if target in outputs:
        return
    if source.is_dir() and (target.is_dir() or any(target in path.parents for path in outputs)):
        if target.is_symlink():
            return
        target.mkdir(exist_ok=True)
        for child in source.iterdir():
            _link(child, target / child.name, outputs)
    elif not os.path.lexists(target):
        target.symlink_to(source)
