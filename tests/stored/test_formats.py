import json
import shutil
from pathlib import Path

import pytest

from metahunt_site import agent
from tests.federation import STATED, patients, start_hub


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_old_fits_give_their_old_predictions(stored):
    with start_hub(stored / "coordinator") as hub:
        for case in json.loads((stored / "predictions.json").read_text()):
            (found,) = hub.client.predict("recovery", **case["request"]).predictions
            assert [found.estimate, found.lower, found.upper] == pytest.approx(case["ends"])
            assert len(hub.client.fit_status(case["request"]["fit"]).sites) == 7


def test_an_old_site_and_an_old_coordinator_carry_on(stored):
    home, records = stored / "site", stored / "site/analyses/recovery"
    receipt = (records / "receipt-1.json").read_bytes()
    patients(300).to_csv(stored / "rows.csv", index=False)
    with start_hub(stored / "coordinator") as hub:
        agent.move(home, hub.url)
        assert hub.upload((records / "release-1.json").read_bytes()).content == receipt
        prepared = agent.prepare(home, "recovery", stored / "rows.csv", STATED)
        assert agent.send(home, prepared.envelope).sequence == 2
        assert len(hub.client.fit("recovery").sites) == 7
