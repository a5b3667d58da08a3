"""What format 3 added: totals and their trustee, hazard ratios, bands, labels and units.

"survival" was opened and fitted. "pending" has three contributions that nobody has opened yet.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from metahunt import TargetModel
from metahunt.errors import PolicyError
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_coordinator.backups import restore
from metahunt_coordinator.settings import Settings
from metahunt_site import agent, status, trustee
from metahunt_site.config import home_config
from tests.stored.hubs import reopened

STORED = Path(__file__).with_name("format-3")
ANSWERS = json.loads((STORED / "answers.json").read_text())


def ends(found):
    return [found.estimate, found.lower, found.upper]


def test_a_backup_keeps_its_answers_and_its_totals_can_still_be_opened(tmp_path, database_url):
    restore(tmp_path / "home", Settings(database_url=database_url), STORED / "backup.zip")
    office = shutil.copytree(STORED / "office", tmp_path / "office")
    with reopened(tmp_path / "home", database_url=database_url) as hub:
        for case in ANSWERS["survival"]:
            found = getattr(hub.client, case["source"])("survival", case["functional"])
            assert ends(found) == pytest.approx(case["ends"])

        agent.move(office, hub.url)
        assert len(trustee.open_totals(office, "pending").sites) == 3
        hub.client.fit("pending")
        assert hub.client.total("pending").estimate == pytest.approx(ANSWERS["mean of the rows"])


def test_a_bundle_of_totals_verifies_with_a_contributions_receipt():
    verdict = verify(STORED / "bundle-of-totals.zip", read_evidence(None, [], [STORED / "ward"]))
    assert verdict.failures == []
    assert verdict.difference < 0.01


def test_a_site_keeps_its_settings_and_its_ledger_knows_whom_it_summed(tmp_path):
    home = shutil.copytree(STORED / "ward", tmp_path / "ward")
    assert "contribution 1 accepted" in status.status(home).analyses["survival"]
    review = agent.check_contribution(home, "survival", config=(config := home_config(home)))
    rows = pd.read_csv(home / "rows.csv")
    assert sum(review.people) == len(rows)
    rows[1:].to_csv(home / "rows.csv", index=False)
    with pytest.raises(PolicyError, match="differ by 1 person"):
        agent.prepare(home, "survival", config=config)


def test_a_model_with_totals_gives_its_old_predictions():
    found = TargetModel.load(STORED / "model.json").predict(pd.DataFrame(ANSWERS["people"]))
    numbers = found[["estimate", "lower", "upper"]].to_numpy().ravel().tolist()
    assert numbers == pytest.approx(ANSWERS["model"])
