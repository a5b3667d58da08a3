"""What Windows and macOS need, with their behaviour imitated on Linux."""

import errno
import fcntl
import os
import sys
from pathlib import Path
from threading import Event, Timer
from types import SimpleNamespace

import pytest

from metahunt.errors import InputError
from metahunt.support import files
from metahunt.support.waiting import wait_for
from metahunt_coordinator.store.engines import connect, sqlite_url


def test_a_long_wait_is_made_of_short_ones_so_that_a_signal_is_seen():
    waits = []

    class Watched(Event):
        def wait(self, seconds):
            waits.append(seconds)
            return len(waits) == 3

    assert wait_for(Watched())
    assert len(waits) == 3
    assert max(waits) < 0.5


def test_a_wait_ends_with_its_time_or_its_event():
    event = Event()
    assert not wait_for(event, -1)
    assert not wait_for(event, 0.01)
    Timer(0.01, event.set).start()
    assert wait_for(event, 60)


@pytest.mark.parametrize(("private", "modes"), [(True, (0o700, 0o600)), (False, (0o777, 0o644))])
def test_only_a_private_file_is_drafted_in_a_private_folder(tmp_path, monkeypatch, private, modes):
    """On Windows, mode 0o700 replaces the permissions that the file would have inherited."""
    asked, mkdir = {}, os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda at, mode: (mkdir(at, mode), asked.update(mode=mode)))
    earlier = os.umask(0o022)
    try:
        files.write_atomically(path := tmp_path / "file", b"new", private=private)
    finally:
        os.umask(earlier)
    assert (asked["mode"], path.stat().st_mode & 0o777) == modes
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_that_refuses_a_draft_is_asked_once(tmp_path, monkeypatch):
    tried = []

    def refuse(path, mode):
        tried.append(Path(path))
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=r"Cannot write .*Permission denied.*u:10001:rwX"):
        files.write_atomically(tmp_path / "file", b"new")
    assert [path.parent for path in tried].count(tmp_path) == 1


@pytest.fixture
def macos(monkeypatch):
    """Record the calls that flush, and fail the full flush with `failure` if that is set."""
    system = SimpleNamespace(calls=[], failure=None)

    def control(_, command):
        system.calls.append(command)
        if system.failure:
            raise OSError(system.failure, os.strerror(system.failure))

    monkeypatch.setattr(files, "sys", SimpleNamespace(**vars(sys) | {"platform": "darwin"}))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: system.calls.append("plain"))
    return system


@pytest.mark.parametrize(
    ("failure", "calls"), [(None, ["full"]), (errno.ENOTSUP, ["full", "plain"])]
)
def test_macos_flushes_the_drive_for_a_file_and_its_folder(tmp_path, macos, failure, calls):
    macos.failure = failure
    files.write_atomically(tmp_path / "file", b"new")
    assert macos.calls == 2 * calls


def test_a_failed_flush_keeps_the_old_file(tmp_path, macos):
    (path := tmp_path / "file").write_bytes(b"old")
    macos.failure = errno.EIO
    with pytest.raises(InputError, match="Cannot write"):
        files.write_atomically(path, b"new")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])


def test_sqlite_is_asked_to_flush_the_drive(tmp_path):
    engine = connect(sqlite_url(tmp_path / "database"))
    with engine.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1
    engine.dispose()
