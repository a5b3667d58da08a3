"""Answering an analysis from the site's page."""

import io
import zipfile
from html import unescape
from threading import Event

import pytest

from metahunt_site import agent, status, trustee, unattended
from metahunt_site.config import home_config
from metahunt_site.home import Home
from metahunt_site_page.guesses import best_match
from tests.federation import STATED, analysis, patients
from tests.site.page.conftest import Fields, faults, operating

HERE = "/analyses/recovery"
COVARIATES = {"w.0": "rural", "w.1": "120"}
OWN = "# Agreed in May.\n[policy]\nmin_people = 40  # the committee's\n"


@pytest.fixture
def local(tmp_path):
    """The usual rows, under a hospital's own names and codes."""
    rows = patients().replace({"female": "F", "male": "M", "new": "2", "usual": "1"})
    rows = rows.rename(columns={"sex": "Gender", "arm": "Group", "age": "Age at entry"})
    rows.assign(Name=[f"Person{n}" for n in rows.index]).to_csv(
        tmp_path / "ward.csv", index=False, sep=";"
    )
    return tmp_path / "ward.csv"


def reviewed(operator, file, **changes):
    shown = operator.get(f"{HERE}/columns", params={"file": str(file)})
    return operator.submit(shown, **COVARIATES | changes)


def test_own_names_and_codes_give_the_same_release_and_the_agent_then_does_the_same(
    hub, home, operator, local, data
):
    (home / "site.toml").write_text(OWN)
    shown = operator.get(f"{HERE}/columns", params={"file": str(local)})
    offered = Fields(shown.text).found
    assert [offered[f"c.{n}"] for n in range(4)] == ["score", "Group", "Age at entry", "Gender"]
    assert (offered["c.3.code.0"], offered["c.1.code.0"]) == ("=female", "")
    refused = operator.submit(shown)
    assert faults(refused) == ["c.1.code.0", "c.1.code.1", "w.0", "w.1", "confirmed"]
    assert (home / "site.toml").read_text() == OWN

    arms = {"c.1.code.0": "=usual", "c.1.code.1": "=new", "confirmed": "true"}
    review = operator.submit(refused, **arms | COVARIATES)
    saved = operator.get(f"{HERE}/review.html").text
    assert "Person1" not in shown.text + review.text + saved
    expected = agent.check(
        home, "recovery", data, STATED, config=home_config(home).model_copy(update={"analyses": {}})
    )
    assert agent.check(home, "recovery").release == expected.release
    assert repr(expected.release.values[0]) in saved
    assert (home / "site.toml").read_text().startswith(OWN)

    unattended.run(home_config(home), Event(), until_done=True)
    assert hub.client.status("recovery").submissions == 0
    for _ in range(2):
        assert "You have answered" in operator.submit(review, f"{HERE}/send").text
    assert (
        len(zipfile.ZipFile(io.BytesIO(operator.get("/history/receipts.zip").content)).namelist())
        > 2
    )
    assert len(Home(home).receipt_files("recovery")) == 1
    assert not home_config(home).recipe("recovery").hold
    again = Fields(operator.get(f"{HERE}/columns").text).found
    assert (again["c.1.code.1"], again["w.1"], again["guesses"]) == ("=new", "120", "")
    assert not any(b"Person1" in own.read_bytes() for own in home.rglob("*") if own.is_file())


def test_only_what_was_reviewed_is_sent_and_a_doubt_needs_a_tick(hub, operator, data):
    review = reviewed(operator, data)
    rows = patients()
    rows.loc[:9, "age"] = 25
    rows.assign(score=rows["score"].where(rows.index > 120)).to_csv(data, index=False)
    changed = operator.submit(review, f"{HERE}/send")
    assert "have changed, so nothing was sent" in changed.text
    assert faults(operator.submit(changed, f"{HERE}/send")) == ["accepted"]
    assert hub.client.status("recovery").submissions == 0
    operator.submit(changed, f"{HERE}/send", accepted="true")
    assert hub.client.status("recovery").submissions == 1


def test_no_row_is_shown_as_headings_or_as_codes(operator, local, tmp_path):
    (bare := tmp_path / "bare.csv").write_text(local.read_text().split("\n", 1)[1])
    refused = operator.get(f"{HERE}/columns", params={"file": str(bare)})
    named = reviewed(operator, local, **{"c.3": "Name"})
    assert "looks like data" in refused.text
    assert "too many different values" in named.text
    assert "Person" not in refused.text + named.text


def test_declining_and_withdrawing_count_once(home, operator, data):
    for _ in range(2):
        assert (
            "You have declined" in operator.post(f"{HERE}/decline", data={"reason": "no-time"}).text
        )
    operator.submit(reviewed(operator, data), f"{HERE}/send")
    for _ in range(2):
        assert "You have withdrawn" in operator.post(f"{HERE}/withdraw").text
    assert status.status(home).analyses == {"recovery": "withdrawal 3 accepted"}


def test_a_site_gets_its_own_results_once_they_are_final_and_no_other_sites(hub, operator, data):
    others = hub.populate(5)
    operator.submit(reviewed(operator, data), f"{HERE}/send")
    hub.client.fit("recovery", method="paper")
    assert operator.get(f"{HERE}/results").status_code == 409
    hub.call("PATCH", "/v1/analyses/recovery", json={"closed": True})
    assert "Your results are ready" in operator.get("/").text
    results = operator.get(f"{HERE}/results")
    assert ("north" in results.text, "site-0" in results.text) == (True, False)
    assert results.headers["content-security-policy"].endswith("sandbox")
    theirs = {"Authorization": f"Bearer {others[0].token}"}
    assert (
        hub.http.get("/v1/sites/north/analyses/recovery/report", headers=theirs).status_code == 403
    )


def test_a_site_of_eight_counts_once_it_has_typed_the_trustees_fingerprint(hub, operator, tmp_path):
    agent.enrol(office := tmp_path / "office", hub.client.invite("office").code, hub.url)
    fingerprint, here = trustee.offer(office), "/analyses/all"
    asked = analysis(name="all", estimand="arms", covariates={}, totals={"trustee": "office"})
    hub.client.publish(asked)
    patients(8).to_csv(file := tmp_path / "eight.csv", index=False)
    review = operator.submit(operator.get(f"{here}/columns", params={"file": str(file)}))
    assert ("Count in the totals" in review.text, "Send it" in review.text) == (True, False)
    wrong = operator.post(f"{here}/trustee", data={"fingerprint": "0" * 64})
    assert (faults(wrong), fingerprint in wrong.text + review.text) == (["fingerprint"], False)
    review = operator.post(f"{here}/trustee", data={"fingerprint": fingerprint.upper()})
    assert "with sums for the totals" in operator.submit(review, f"{here}/send").text
    assert hub.client.status("all").totals.contributions == 1


@pytest.mark.parametrize("by", ["page", "agent"])
def test_a_revoked_site_that_is_invited_again_can_send(hub, home, data, tmp_path, by):
    agent.send(home, agent.prepare(home, "recovery", data, STATED).envelope)
    hub.client.revoke_site("north")
    with operating(fresh := tmp_path / "fresh") as operator:
        operator.post("/join", data={"invite": "> " + hub.client.invite("north").message(hub.url)})
        assert "waits for your answer" in operator.get(HERE).text
        review = reviewed(operator, data)
        if by == "page":
            operator.submit(review, f"{HERE}/send").raise_for_status()
    if by == "agent":
        (file := fresh / "site.toml").write_text(file.read_text().replace("hold = true", ""))
        unattended.run(home_config(fresh), Event(), until_done=True)
    assert status.status(fresh).analyses == {"recovery": "release 2 accepted"}


def test_the_policy_is_only_tightened(home, operator):
    (home / "site.toml").write_text(OWN + "epsilon = 2\n")
    shown = operator.get("/policy")
    looser = {
        "min_people": "39",
        "max_times": "7",
        "epsilon": "",
        "epsilon_budget": "11",
        "min_sites": "2",
    }
    assert faults(operator.submit(shown, min_arm="20", **looser)) == list(looser)
    assert home_config(home).policy.min_arm == 10
    operator.submit(shown, min_people="50", epsilon="0.5", max_times="2")
    assert (home / "site.toml").read_text().startswith(OWN.replace("40", "50"))
    assert (home_config(home).policy.epsilon, home_config(home).policy.max_times) == (0.5, 2)
    assert "64 digits" in unescape(
        operator.post("/policy/trustees", data={"fingerprint": "ab"}).text
    )
    for field, left in (("fingerprint", ["ab" * 32]), ("remove", [])):
        operator.post("/policy/trustees", data={field: "ab" * 32})
        assert home_config(home).policy.trustees == left


@pytest.mark.parametrize(
    ("code", "levels", "guess"),
    [
        ("M", ["female", "male"], "male"),
        ("Y", ["0", "1"], "1"),
        ("2", ["0", "1"], None),
        ("not treated", ["treated", "control"], None),
        ("untreated", ["treated", "control"], None),
        ("D", ["dead", "dependent"], None),
    ],
)
def test_a_code_is_guessed_only_where_one_level_is_clearly_nearest(code, levels, guess):
    assert best_match([code], {own: [own] for own in levels}) == guess


def test_a_count_that_is_empty_for_none_and_a_time_in_weeks_are_stated_on_the_page(
    hub, home, operator, tmp_path
):
    outcome = {"column": "visits", "exposure": "years"}
    hub.client.publish({"name": "rate", "estimand": "mean", "outcome": outcome})
    (file := tmp_path / "visits.csv").write_text(
        "visits,years\n" + "1,26.089286\n,26.089286\n" * 30
    )
    shown = operator.get("/analyses/rate/columns", params={"file": str(file)})
    assert faults(operator.submit(shown)) == ["c.1.unit"]
    assert "none of the others is 0" in operator.submit(shown, **{"c.1.unit": "weeks"}).text
    operator.submit(shown, **{"c.1.unit": "weeks", "c.0.zero": "true"})
    assert agent.check(home, "rate").release.values == [pytest.approx(1, abs=0.01)]


@pytest.mark.parametrize(
    "written",
    [
        '[analyses.recovery.columns]\nage = "Age at entry"\nsex = "Gender"  # ours\n',
        '[analyses.recovery]\ncolumns = { sex = { name = "Gender" } }  # ours\n',
        "[analyses.recovery]\nhold = false\n[policy]  # ours\n[analyses.recovery.columns.age]\n",
        '[analyses]  # ours\nrecovery = { learner = "auto" }\n',
        '[analyses]  # ours\nrecovery.learner = "auto"\nrecovery.decimal = "."\n',
        '[columns]  # ours\nsex = { name = "Sexe", levels = { female = "M", male = "F" } }\n',
    ],
)
def test_the_choices_are_saved_however_site_toml_was_written(home, operator, local, written):
    (home / "site.toml").write_text(written)
    arms = {"c.1.code.0": "=usual", "c.1.code.1": "=new", "confirmed": "true"}
    sent = operator.submit(reviewed(operator, local, **arms), f"{HERE}/send")
    assert "You have answered" in sent.text
    recipe = home_config(home).recipe("recovery")
    assert (recipe.columns["sex"].levels["female"], recipe.hold) == (["F"], False)
    assert "# ours" in (home / "site.toml").read_text()
