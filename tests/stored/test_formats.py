import json
import shutil
from pathlib import Path

import pytest

from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_coordinator.backups import restore
from metahunt_coordinator.settings import Settings
from metahunt_site import agent
from tests.federation import STATED, patients
from tests.stored.hubs import reopened


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_whole(hub, stored):
    for case in json.loads((stored / "predictions.json").read_text()):
        (found,) = hub.client.predict("recovery", **case["request"]).predictions
        assert [found.estimate, found.lower, found.upper] == pytest.approx(case["ends"])
        assert len(hub.client.record(case["request"]["fit"]).submissions) == 7
    assert hub.client.access("recovery").analysts == ["stats"]
    assert [site.name for site in hub.client.sites() if site.revoked_at] == ["site-07"]
    actions = {entry.action for entry in hub.client.audit_log()}
    assert actions >= {"key_rotated", "release_withdrawn", "site_revoked"}


def test_an_old_home_opens_whole_and_its_fits_give_their_old_predictions(stored):
    with reopened(stored / "coordinator") as hub:
        assert_whole(hub, stored)


def test_an_old_backup_restores_whole(stored, database_url):
    restore(stored / "restored", Settings(database_url=database_url), stored / "backup.zip")
    with reopened(stored / "restored", database_url=database_url) as hub:
        assert_whole(hub, stored)


def test_an_old_bundle_verifies_with_an_old_receipt(stored):
    """This also fails if the method's results change while its ALGORITHM_VERSION does not."""
    verdict = verify(stored / "bundle.zip", read_evidence(None, [], [stored / "site"]))
    assert (verdict.failures, len(verdict.sites)) == ([], 7)
    assert verdict.difference < 0.01  # so it was run again, if only on another processor


def test_an_old_site_and_an_old_coordinator_carry_on(stored):
    home, records = stored / "site", stored / "site/analyses/recovery"
    receipt = (records / "receipt-1.json").read_bytes()
    patients(300).to_csv(stored / "rows.csv", index=False)
    with reopened(stored / "coordinator") as hub:
        agent.move(home, hub.url)
        assert hub.upload((records / "release-1.json").read_bytes()).content == receipt
        prepared = agent.prepare(home, "recovery", stored / "rows.csv", STATED)
        assert agent.send(home, prepared.envelope).sequence == 2
        assert len(hub.client.fit("recovery").sites) == 7
