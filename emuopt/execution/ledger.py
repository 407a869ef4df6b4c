"""The ledger: every simulator run, appended and synced the moment it ends.

It is a folder of JSON Lines files, one for each writer, so it needs no locks, which NFS would
not honour. Nothing in it is ever rewritten. docs/formats.md describes the entries.
"""

import json
import os
import secrets
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from emuopt.errors import EmuoptError, InputError
from emuopt.execution.runs import FORMAT_1_FIELDS, Run
from emuopt.files.writing import sync
from emuopt.simulators.fingerprints import Fingerprint
from emuopt.simulators.seeds import seed_of
from emuopt.space.space import Inputs

VERSION = 2

_BETWEEN = " edited to "
Key = frozenset[tuple[str, Any]]


def key_of(inputs: Inputs) -> Key:
    seed = seed_of(inputs)
    return frozenset(inputs.items() if seed is None else [*inputs.items(), ("", seed)])


class Ledger:
    """The runs made under one objective's fingerprint. With no folder, it lives in memory.

    A run that succeeded but lacks one of the `needed` outputs is not served.
    """

    def __init__(self, folder: Path | None, fingerprint: str, needed: Collection[str] = ()) -> None:
        self.folder = folder
        self._given, self._needed = fingerprint, set(needed)
        self._aliases: dict[str, str] = {}
        self._retried: set[str] = set()
        self._all: dict[tuple[str, str], Run] = {}  # by id and fingerprint
        self._current: dict[Key, Run] = {}
        self._in_place_of: dict[Key, Key] = {}  # what was run, by what was asked for
        self._read_up_to: dict[Path, int] = {}
        self._file: Path | None = None
        self._format_1: set[str] = set()  # the ids of the runs that it wrote
        self._unsaved: list[dict[str, Any]] = []
        self._deferring = False
        self._lock = threading.RLock()
        self.refresh()

    @property
    def fingerprint(self) -> str:
        """The objective's, or the earlier one that it was declared the same as."""
        return self._original(self._given)

    @property
    def runs(self) -> list[Run]:
        """Oldest first."""
        with self._lock:
            return sorted(self._current.values(), key=lambda run: run.finished)

    @property
    def others(self) -> list[Run]:
        """The runs of other versions of the objective, oldest first."""
        ours = {run.id for run in self._all.values() if self._is_ours(run)}
        return list({run.id: run for run in self.foreign if run.id not in ours}.values())

    @property
    def foreign(self) -> list[Run]:
        """As `others`, but with every entry of a run that has been read in several ways."""
        runs = (run for run in self._all.values() if not self._is_ours(run))
        return sorted(runs, key=lambda run: run.finished)

    @property
    def incomplete(self) -> list[Run]:
        """Runs of this objective that are not served, since they lack a needed output."""
        ours = (run for run in self._all.values() if self._is_ours(run))
        return [run for run in ours if self._lacks_output(run) and not self.find(run.request)]

    @property
    def all_failed(self) -> bool:
        return bool(self._current) and all(run.error for run in self._current.values())

    def is_format_1(self, runs: Iterable[Run] | None = None) -> bool:
        """Whether release 0.1 made any of these runs, or by default any run at all."""
        return bool(self._format_1 if runs is None else self._format_1 & {run.id for run in runs})

    def find(self, inputs: Inputs) -> Run | None:
        """The run at these inputs, or the one that a person made when asked for them."""
        key = key_of(inputs)
        return self._current.get(key) or self._current.get(self._in_place_of.get(key, key))

    def append(self, run: Run) -> Run:
        """Returns the run as it is stored."""
        with self._lock:
            if (folder := self.folder) and run.series:
                try:
                    run = replace(
                        run, series={n: one.store(folder) for n, one in run.series.items()}
                    )
                except OSError as error:
                    raise _unwritable(folder, error, json.dumps(run.inputs)) from None
            self._write({"kind": "run", **run.entry()})
            self._all[run.id, run.fingerprint] = run
            self._index(run)
            return run

    def retry_if_all_failed(self) -> None:
        """Failures without one success point to a fault of the set-up, not of their inputs."""
        if self.all_failed:
            self.retry_failed()

    def retry_failed(self) -> int:
        """Set the failed runs aside, so that their points can be run again. Returns how many."""
        if ids := [run.id for run in self.runs if run.error]:
            self._enter({"kind": "retry", "ids": ids})
        return len(ids)

    def keep_runs(self) -> None:
        """Declare this objective the same as the last other one. Doing so twice changes nothing."""
        whole = [run for run in self.foreign if _BETWEEN not in run.fingerprint]
        if self._given in self._aliases:
            return
        if overtaken := [r for r in self.foreign if r.fingerprint.endswith(_BETWEEN + self._given)]:
            same_as = overtaken[-1].fingerprint.partition(_BETWEEN)[0]
            self._alias(overtaken[-1].fingerprint, same_as)
        elif whole:
            same_as = whole[-1].fingerprint
        else:
            return
        now, before = Fingerprint.parse(self._given), self.versions(same_as)
        if now and before and len(before[-1].readers) != len(now.readers):
            # Only the simulator can be the same. Its runs have yet to be read in the new way.
            self._alias(str(Fingerprint(now.simulator, before[-1].readers)), same_as)
        else:
            self._alias(self._given, same_as)

    def recognise(self, former: str, fingerprint: str | None = None) -> None:
        """Take the runs that format 1 stored under `former` for those of `fingerprint`.

        Format 1 was blind to some differences, so only the first objective to claim them gets them.
        """
        stored = {self._original(run.fingerprint) for run in self._all.values()}
        if self._original(former) in stored and not self.versions(former):
            self._alias(fingerprint or self._given, former)

    def versions(self, fingerprint: str) -> list[Fingerprint]:
        """All that have been declared the same as `fingerprint`, except those of format 1."""
        original = self._original(fingerprint)
        names = [original, *(name for name in self._aliases if self._original(name) == original)]
        return [parsed for name in names if (parsed := Fingerprint.parse(name))]

    @staticmethod
    def between(before: str, after: str) -> str:
        """The fingerprint of a run that was under way while the simulator was edited."""
        return before + _BETWEEN + after

    def is_of(self, fingerprint: str) -> bool:
        return self._original(fingerprint) == self.fingerprint

    @contextmanager
    def deferring(self) -> Iterator[None]:
        """Entries made meanwhile stay in memory until `save`, so that a reader writes nothing."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False

    def save(self) -> None:
        with self._lock:
            entries, self._unsaved = self._unsaved, []
            if entries and self.folder:
                self._append_lines(self.folder, entries)

    def rehearse(self) -> None:
        """From now on keep entries in memory only, for a dry run."""
        self.folder = None

    def refresh(self) -> None:
        """Take in what other writers have added."""
        with self._lock:
            for path in sorted(self.folder.glob("*.jsonl")) if self.folder else []:
                for entry in self._new_entries(path):
                    self._apply(entry)

    def _alias(self, fingerprint: str, same_as: str) -> None:
        one, other = self._original(fingerprint), self._original(same_as)
        if one != other:
            self._enter({"kind": "alias", "fingerprint": one, "same_as": other})

    def _enter(self, entry: dict[str, Any]) -> None:
        with self._lock:
            self._write(entry)
            self._apply(entry)

    def _write(self, entry: dict[str, Any]) -> None:
        self._unsaved.append(entry)
        if not self._deferring:
            self.save()

    def _append_lines(self, folder: Path, entries: list[dict[str, Any]]) -> None:
        line = "".join(json.dumps({"version": VERSION, **entry}) + "\n" for entry in entries)
        # After a failed write the file may end in a torn line, so it is never appended to again.
        path, self._file = self._file, None
        try:
            path = path or _new_file(folder)
            with path.open("ab") as file:
                file.write(line.encode())
                file.flush()
                os.fsync(file.fileno())
                self._read_up_to[path] = file.tell()
        except OSError as error:
            raise _unwritable(folder, error, line) from None
        self._file = path

    def _new_entries(self, path: Path) -> Iterator[dict[str, Any]]:
        with path.open("rb") as file:
            file.seek(self._read_up_to.get(path, 0))
            lines = file.readlines()
        for number, line in enumerate(lines, 1):
            try:
                entry = _parse(line, path) if line.strip() else None
            except (ValueError, KeyError, TypeError) as error:
                if isinstance(error, InputError):
                    raise
                if number == len(lines):  # torn by a crash, or still being written
                    return
                raise InputError(
                    f"{path} has a damaged line, starting {line[:60]!r}; fix or delete that line"
                ) from None
            self._read_up_to[path] = self._read_up_to.get(path, 0) + len(line)
            if entry:
                yield entry

    def _apply(self, entry: dict[str, Any]) -> None:
        if entry["kind"] == "run":
            run = Run.of_entry(entry, self.folder or Path())
            self._all[run.id, run.fingerprint] = run
            self._format_1.update([run.id] if entry["version"] == 1 else [])
            self._index(run)
            return
        if entry["kind"] == "retry":
            self._retried.update(entry["ids"])
        elif self._original(entry["same_as"]) != entry["fingerprint"]:
            self._aliases[entry["fingerprint"]] = entry["same_as"]
        self._current = {}
        for run in self._all.values():
            self._index(run)

    def _index(self, run: Run) -> None:
        set_aside = self._lacks_output(run) or (run.error and run.id in self._retried)
        if self._is_ours(run) and not set_aside:
            key = key_of(run.request)
            known = self._current.get(key)
            if run.asked and known and known.id != run.id:  # it was paid for, and must count
                key, known = key_of(run.as_asked), None
            if not known or known.error or known.id == run.id:  # a later entry corrects a run
                self._current[key] = run
            if run.asked:
                self._in_place_of[key_of(run.as_asked)] = key

    def _lacks_output(self, run: Run) -> bool:
        return not run.error and not self._needed <= {*run.outputs, *run.series}

    def _is_ours(self, run: Run) -> bool:
        return self.is_of(run.fingerprint)

    def _original(self, fingerprint: str) -> str:
        while fingerprint in self._aliases:
            fingerprint = self._aliases[fingerprint]
        return fingerprint


def _unwritable(folder: Path, error: OSError, entry: str) -> EmuoptError:
    return EmuoptError(
        f"cannot write to the ledger in {folder} ({error.strerror}). Earlier runs are safe: fix "
        f"this and run the same command. The unsaved entry was\n{entry[-4000:]}"
    )


def _parse(line: bytes, path: Path) -> dict[str, Any]:
    entry = json.loads(line)
    if entry["version"] > VERSION:
        raise InputError(
            f"{path} has ledger format {entry['version']}, and this emuopt reads up to "
            f"{VERSION}; upgrade emuopt"
        )
    needed = {"run": FORMAT_1_FIELDS, "retry": ["ids"], "alias": ["fingerprint", "same_as"]}[
        entry["kind"]
    ]
    return entry | {name: entry[name] for name in needed}  # which raises if one is missing


def _new_file(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(4)}.jsonl"
    path.touch()
    sync(folder)  # or a power cut could lose the file's name
    return path
