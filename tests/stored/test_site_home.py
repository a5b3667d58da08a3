"""A site's home as format 1 wrote it, from `rows.csv` beside it.

For "recovery" it sent release 1, withdrew it, rotated its key, and prepared release 3 without the
first row, by an override. For "private" it sent release 1 at epsilon 6, with no id column.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from metahunt.errors import InputError, PolicyError
from metahunt_site import agent, status
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from metahunt_site.link import air_gap
from metahunt_site.link.delivery import keep_receipt, own_document, prepare_withdrawal
from tests.federation import STATED

HOMES = sorted(Path(__file__).parent.glob("format-*/site-with-ledger"))


@pytest.fixture(params=HOMES, ids=lambda path: path.parent.name)
def home(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored") / "home"


def prepare(home, name, change=lambda rows: rows, **settings):
    change(pd.read_csv(home.with_name("rows.csv"))).to_csv(file := home.with_name("changed.csv"))
    return agent.prepare(home, name, file, STATED, **settings)


def test_its_records_open_and_verify(home, tmp_path):
    found, store = status.status(home), Home(home)
    assert (found.site, found.epsilon_spent, len(found.retired_keys)) == ("north", 6, 1)
    states = {"private": "release 1 accepted", "recovery": "release 3 prepared, and waiting"}
    assert found.analyses == states
    receipts = status.export_receipts(home, tmp_path / "audit")
    kinds = [keep_receipt(store, path.read_bytes()).kind for path in receipts]
    assert kinds == ["release", "release", "withdrawal"]
    assert [e.override for e in Ledger(store).entries()] == [None, "Consent withdrawn", None]
    assert agent.unsent(home, "recovery").envelope == store.release_file("recovery", 3).read_bytes()
    assert own_document(store, prepare_withdrawal(home, "recovery"))[0].sequence == 4


@pytest.mark.parametrize("name", ["recovery", "private"])
@pytest.mark.parametrize("settings", [{}, {"id": "patient"}])
def test_its_ledger_still_knows_the_people(home, name, settings):
    with pytest.raises(PolicyError, match="differ by 3 people from those of release 1"):
        prepare(home, name, lambda rows: rows[:-3], **settings)


def test_its_ledger_still_knows_the_ids(home):
    def all_new_but_the_ids(rows):
        return rows[:-2].assign(score=rows["score"] + 1, age=rows["age"] + 1)

    with pytest.raises(PolicyError, match="differ by 2 people"):
        prepare(home, "recovery", all_new_but_the_ids, id="patient")


def test_its_noise_is_not_drawn_again_and_its_budget_stays_spent(home):
    stored = Home(home).release_file("private", 1).read_bytes()
    assert prepare(home, "private").envelope == stored
    with pytest.raises(PolicyError, match="6 is spent"):
        prepare(home, "private", epsilon=5)


def test_a_newer_format_is_refused_untouched(home):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in home.rglob("*")}

    newer = json.loads((home / "home.json").read_text()) | {"format": 1_000}
    (home / "home.json").write_text(json.dumps(newer))
    before, invite = contents(), f"mh1_{'0' * 32}_{'0' * 64}"
    for step in (
        lambda: prepare(home, "recovery"),
        lambda: agent.send(home, before[Home(home).release_file("recovery", 3)]),
        lambda: agent.withdraw(home, "recovery"),
        lambda: agent.rotate_key(home),
        lambda: agent.enrol(home, invite, newer["url"]),
        lambda: air_gap.request_enrolment(home, invite),
        lambda: air_gap.request_rotation(home),
        lambda: status.status(home),
    ):
        with pytest.raises(InputError, match="newer than this MetaHunt"):
            step()
    assert contents() == before
