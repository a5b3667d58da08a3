"""What format 2 added: arms and times, declines, replaced analyses, and target models."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from metahunt import TargetModel
from metahunt_coordinator.audit.verification import recomputation
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_site import status
from tests.federation import patients
from tests.stored.hubs import reopened

STORED = Path(__file__).with_name("format-2")


@pytest.fixture(scope="module")
def answers():
    return json.loads((STORED / "answers.json").read_text())


def test_the_coordinator_keeps_its_fit_of_arms_and_who_declined(answers, tmp_path):
    with reopened(shutil.copytree(STORED / "coordinator", tmp_path / "home")) as hub:
        found = hub.client.summary("survival", answers["ratio"]["functional"])
        assert [found.estimate, found.lower, found.upper] == pytest.approx(answers["ratio"]["ends"])
        assert hub.client.status("mistaken").replaced_by == "survival"
        sites = {own.site: own for own in hub.client.participants("recovery")}
    assert (sites["site-08"].state, sites["site-08"].reason) == ("declined", "too-few-people")
    assert sites["site-09"].expires_at


def test_a_bundle_of_arms_verifies_with_a_declines_receipt():
    verdict = verify(STORED / "bundle-of-arms.zip", read_evidence(None, [], [STORED / "site"]))
    assert (verdict.failures, verdict.recomputed, len(verdict.sites)) == ([], True, 6)


def test_a_site_still_knows_what_it_declined_and_what_was_replaced(tmp_path):
    found = status.status(shutil.copytree(STORED / "site", tmp_path / "home"))
    assert found.analyses["survival"] == "decline 1 accepted"
    assert 'replaced by "survival"' in found.replaced["mistaken"]


@pytest.mark.parametrize("file", ["model.json", "updated-model.json", "model-of-arms.json"])
def test_a_model_gives_its_old_predictions(file, answers):
    found = TargetModel.load(STORED / file).predict(pd.DataFrame(answers["people"]))
    numbers = found[["estimate", "lower", "upper"]].to_numpy().ravel().tolist()
    assert numbers == pytest.approx(answers["models"][file])


def test_an_updated_model_still_knows_its_rows():
    with pytest.warns(UserWarning, match="count twice"):
        TargetModel.load(STORED / "updated-model.json").update(patients(50, 77))


@pytest.mark.parametrize(("difference", "passes"), [(0.02, True), (0.2, False)])
def test_the_processor_excuses_only_a_small_difference(monkeypatch, difference, passes):
    monkeypatch.setattr(recomputation, "model_difference", lambda *_: difference)
    verdict = verify(Path(__file__).parent / "format-2/bundle.zip")
    assert (verdict.passed, verdict.recomputed) == (passes, not passes)
    assert any("processor" in own for own in verdict.unproven) == passes
