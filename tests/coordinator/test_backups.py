from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Event
from zipfile import ZipFile

import pytest

from metahunt.errors import ConflictError, InputError, VerificationError
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.backups import back_up, restore
from metahunt_coordinator.settings import Settings
from tests.federation import TARGET, rezip, run_sql, start_hub


def test_a_backup_restores_on_either_database(hub, tmp_path, new_database):
    site = hub.populate(6)[0].rotate()
    receipt = hub.upload(envelope := site.release(sequence=2)).content
    hub.client.fit("recovery", method="paper")

    def seen(client):
        return [client.sites(), client.fits("recovery"), client.predict("recovery", TARGET, 0.2)]

    back_up(hub.home, hub.settings, backup := tmp_path / "backup.zip")
    assert backup.stat().st_mode & 0o777 == 0o600
    # There and back again: to SQLite, and from that to this test's kind of database.
    for number, url in enumerate([None, new_database()]):
        home, settings = tmp_path / f"home-{number}", Settings(database_url=url)
        restore(home, settings, backup)
        back_up(home, settings, backup := tmp_path / f"backup-{number}.zip")
    assert (home / "coordinator.key").stat().st_mode & 0o777 == 0o600
    with start_hub(home, database_url=url) as restored:
        assert seen(restored.client) == seen(hub.client)
        *kept, _, last = restored.client.audit_log()
        assert (kept, last.action) == (hub.client.audit_log(), "restored")
        assert restored.upload(envelope).content == receipt
        assert restored.upload(site.release(sequence=3)).status_code == 201
        restored.client.export("recovery", tmp_path / "bundle.zip")
    assert verify(tmp_path / "bundle.zip").failures == []


def test_a_backup_taken_during_uploads_is_one_moment(hub, tmp_path):
    (site,), stop = hub.populate(1), Event()

    def upload():
        for sequence in count(2):
            hub.upload(site.release(sequence=sequence)).raise_for_status()
            if stop.is_set():
                return

    with ThreadPoolExecutor() as pool:
        uploading = pool.submit(upload)
        try:
            backups = [back_up(hub.home, hub.settings, tmp_path / f"{n}.zip") for n in range(3)]
        finally:
            stop.set()
        uploading.result()
    heads = {entry.index: entry.head for entry in hub.client.audit_log()}
    for number, contents in enumerate(backups):
        home = tmp_path / str(number)
        assert restore(home, Settings(), tmp_path / f"{number}.zip") == contents
        assert heads[contents.log_index] == contents.log_head
        newest = run_sql(home, Settings(), "SELECT id FROM submissions WHERE standing = 'current'")
        assert newest == [(contents.log_index,)]


def test_a_fit_that_waited_at_the_backup_runs_after_the_restore(
    tmp_path, postgres_url, database_url
):
    with start_hub(tmp_path / "old", database_url=postgres_url, with_worker=False) as hub:
        hub.populate(5)
        fit = hub.client.start_fit("recovery", method="paper").id
        back_up(hub.home, hub.settings, tmp_path / "backup.zip")
    restore(tmp_path / "new", Settings(database_url=database_url), tmp_path / "backup.zip")
    with start_hub(tmp_path / "new", database_url=database_url) as hub:
        assert hub.client.wait(fit, timeout=120).state == "finished"


def test_nothing_is_ever_replaced(tmp_path, database_url):
    settings, backup = Settings(database_url=database_url), tmp_path / "backup.zip"
    with start_hub(home := tmp_path / "home", database_url=database_url) as hub:
        back_up(home, settings, backup)
        hub.populate(1)
    with pytest.raises(ConflictError, match="never replaces"):
        back_up(home, settings, backup)
    with pytest.raises(ConflictError, match="already a coordinator"):
        restore(home, settings, backup)
    assert run_sql(home, settings, "SELECT site FROM submissions") == [("site-00",)]
    (tmp_path / "keyed").mkdir()
    (tmp_path / "keyed/coordinator.key").write_text("another")
    with pytest.raises(ConflictError, match="another key"):
        restore(tmp_path / "keyed", Settings(), backup)
    with pytest.raises(InputError, match="not a coordinator's home"):
        back_up(tmp_path / "mistyped", Settings(), tmp_path / "empty.zip")


def test_a_damaged_altered_or_newer_backup_restores_nothing(tmp_path):
    with start_hub(home := tmp_path / "home") as hub:
        hub.populate(1)
        back_up(home, Settings(), good := tmp_path / "good.zip")
        hub.sql("UPDATE audit_log SET change = replace(change, 'site-00', 'site-09')")
        back_up(home, Settings(), altered := tmp_path / "altered.zip")
    (cut := tmp_path / "cut.zip").write_bytes(good.read_bytes()[:-200])
    with ZipFile(good) as zipped:
        database = zipped.read("coordinator.sqlite")
    cases = [
        (cut, InputError, "not a whole zip"),
        (altered, VerificationError, "broken at entry 4"),
        (rezip(good, {"backup.json": b'{"format": 2}'}), InputError, "newer than this MetaHunt"),
        (rezip(good, {"coordinator.key": None}), InputError, "lacks coordinator.key"),
        (rezip(good, {"coordinator.sqlite": database[:5000]}), InputError, "Cannot use"),
    ]
    for backup, kind, words in cases:
        with pytest.raises(kind, match=words):
            restore(tmp_path / "new", Settings(), backup)
        assert {path.name for path in tmp_path.glob("new/*")} <= {"serve.lock"}
