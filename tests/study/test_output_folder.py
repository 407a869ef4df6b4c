import errno
import fcntl

import pytest

from emuopt import EmuoptError, InputError
from emuopt.files import caches
from emuopt.study import lock, output_folder


def test_a_users_file_with_one_of_our_names_is_not_replaced(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(InputError, match=r"already has summary\.json"):
        output_folder.claim(tmp_path)


def test_only_our_own_figures_are_removed(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "thesis.svg").write_text("mine")
    output_folder.claim(tmp_path)
    output_folder.write_figures(tmp_path, {"progress": "a", "scores": "b"})
    output_folder.write_figures(tmp_path, {"progress": "c"})
    output_folder.claim(tmp_path)
    found = {path.name: path.read_text() for path in (tmp_path / "figures").iterdir()}
    assert found == {"thesis.svg": "mine", "progress.svg": "c"}


def test_a_garbled_stage_file_is_discarded_and_a_sound_one_is_not(tmp_path):
    output_folder.claim(tmp_path)
    for name, content in {
        "design": "{}",
        "search": "",
        "design-batch-0": "\0\0",
        "mine": "",
    }.items():
        (tmp_path / "stages" / f"{name}.json").write_text(content)
    output_folder.discard_unreadable(tmp_path)
    assert {path.stem for path in tmp_path.glob("stages/*.json")} == {"design", "mine"}


def test_without_flock_a_live_lease_holds_and_a_dead_one_is_taken_over(
    tmp_path, monkeypatch, caplog
):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    for name, seconds in {"_RENEWAL": 0.05, "_EXPIRY": 2, "_PATIENCE": 0}.items():
        monkeypatch.setattr(lock, name, seconds)
    with lock.acquire(tmp_path):
        assert lock.is_running(tmp_path)
        with pytest.raises(EmuoptError, match="already running"):
            lock.acquire(tmp_path)
    assert not lock.is_running(tmp_path)
    (tmp_path / ".lock.lease").write_text("a process on another node")
    lock.acquire(tmp_path).release()
    assert "Waiting up to 2 s" in caplog.text


def test_caches_move_when_home_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "home").touch()  # not a folder, which stops even root
    monkeypatch.setattr(caches.os, "environ", environment := {"HOME": str(tmp_path / "home")})
    monkeypatch.setattr(caches.tempfile, "tempdir", str(tmp_path))
    caches.redirect_if_read_only()
    assert environment["XDG_CACHE_HOME"].startswith(f"{tmp_path}/emuopt-cache")
    assert environment["XDG_CACHE_HOME"] in environment["PYTENSOR_FLAGS"]
