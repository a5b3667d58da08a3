"""Totals as users meet them: commands, the unattended agent, an air gap, pages, rehearsals."""

import html
import json
import re
from threading import Event

import pandas as pd
import pytest

from metahunt.authoring import template
from metahunt.authoring.analysis_file import read_analysis
from metahunt.errors import MetaHuntError
from metahunt_rehearsal import rehearse
from metahunt_site import unattended
from metahunt_site.config import Config
from tests.answers.test_one_answer import ends, shows
from tests.coordinator.web.test_pages import visit
from tests.totals.consortium import EFFECT, TRIAL, WITH_RELEASES, people

pytestmark = pytest.mark.slow


def words(page):
    return " ".join(
        html.unescape(re.sub("<(svg|style).*?</\\1>|<[^>]*>", " ", page, flags=re.DOTALL)).split()
    )


def test_fetching_names_the_trustee_and_the_columns_that_only_totals_read(consortium, metahunt):
    (name,) = consortium.add(8)
    consortium.publish(totals={"trustee": "office", "features": {"age": {"range": [18, 99]}}})
    printed = metahunt(f"site fetch trial --home {name}").out
    assert all(own in printed for own in ("age: A number from 18 to 99", '"office"', "--trustee"))


def test_operators_the_trustee_and_the_analyst_use_the_commands(consortium, metahunt):
    hub, names = consortium.hub, consortium.add(*[70] * 5, 12, 12, 8)
    analyst = f"--url {hub.url} --token {hub.token}"
    assert metahunt("trustee offer --home office").out == f"{consortium.fingerprint}\n"
    consortium.publish(**WITH_RELEASES)

    def site(command, name, status=0, typed="", trustee=f"--trustee {consortium.fingerprint}"):
        line = f"site {command} trial --home {name} --data {consortium.file(name)} {trustee}"
        return metahunt(line, status, typed)

    review = " ".join(site("check", names[-1]).out.split())
    for said in (
        "There is no release",
        "Over your 8 people",
        "If they worked together",
        "cannot be taken back",
    ):
        assert said in review
    assert json.loads(site("check --json", names[0]).out)["contribution"]["people"] == [35, 35]
    assert "--trustee" in site("check", names[0], trustee="").out
    refusal = site("submit", names[-1], 1, trustee="").err.partition("Error:")[2]
    assert ("--trustee" in refusal, refusal.count(", but ")) == (True, 1)
    assert "Nothing was sent" in site("submit", names[0], 1, "n\n").err
    assert hub.client.status("trial").totals.contributions == 0
    assert metahunt(f"site approve trial --home {names[0]} --yes").out.count("accepted") == 2
    for name in names[1:]:
        receipt = json.loads(site("submit --yes --json", name).out)
    assert receipt["kind"] == "contribution"
    assert "contribution 1" in metahunt(f"site ledger --home {name}").out
    assert (
        "already_submitted" in metahunt(f"site decline trial --home {name} --reason no-data", 1).err
    )
    listed = metahunt(f"analysis status trial {analyst}").out
    assert ("8 sites have contributed" in listed, "release 1 and contribution 1" in listed) == (
        True,
        True,
    )

    metahunt(f"analysis close trial --wait-for 8 {analyst}")
    assert re.search("trial +closed +8", metahunt("trustee status --home office").out)
    assert "8 sites with 382 people" in metahunt("trustee open trial --home office", 1, "n\n").err
    assert "Nothing was opened" in metahunt("trustee open trial --home office", 1, "y\nn\n").err
    assert hub.client.status("trial").totals.state == "locked"
    metahunt("trustee open trial --home office", typed="y\n")
    assert "totals of 382 people at 8 sites" in metahunt(f"analysis fit trial {analyst}").out
    assert "stay in them" in metahunt(f"site withdraw trial --home {name}").out

    total, summary = hub.client.total("trial", EFFECT), hub.client.summary("trial", EFFECT)
    listed = json.loads(metahunt(f"analysis total trial --json --home {hub.home}").out)
    assert ends(listed[2]["found"]) == ends(total)
    with visit(hub, hub.token) as browser:
        assert "The totals of 8 sites are open" in browser.get("/analyses/trial").text
        pages = [browser.get(f"/fits/{total.fit}").text, hub.client.report("trial")]
    assert shows(metahunt(f"analysis total trial {analyst}").out, *ends(total))
    for page in pages:
        first, rest = page.split("Differences between sites", 1)
        assert (
            shows(first, *ends(total)),
            shows(first, *ends(summary)),
            shows(rest, *ends(summary)),
        ) == (True, False, True)
        assert (
            "8 sites 382 people" in words(first),
            "A total counts every person alike" in rest,
        ) == (True, True)
        assert "Left out:" not in page
    metahunt(f"analysis export trial --out bundle.zip {analyst}")
    assert "follow from 8 signed contributions" in metahunt("verify bundle.zip").out


def test_a_fit_of_totals_alone_has_its_pages(consortium, metahunt):
    hub = consortium.hub
    consortium.add(50, 50, 50)
    consortium.contribute(
        consortium.publish(totals=TRIAL["totals"] | {"features": {"age": {"range": [0, 120]}}})
    )
    consortium.open()
    with visit(hub, hub.token) as browser:
        form = dict(
            re.findall('name="(nonce|key)" value="(.*?)"', browser.get("/analyses/trial").text)
        )
        browser.post("/analyses/trial/fits", data=form)
        fit = hub.client.wait(hub.client.fits("trial")[0].id)
        pages = [
            browser.get(f"/fits/{fit.id}{path}").raise_for_status().text
            for path in ("", "/report.html")
        ]
        assert "Ask for a total" in browser.get(f"/fits/{fit.id}/predict").text
    for page in pages:
        assert shows(page, *ends(hub.client.total("trial", EFFECT)))
        assert (
            "logistic regression on the arm, sex and age" in words(page),
            "Left out:" in page,
        ) == (True, False)
    old = {side: own | {"age": {"min": 60}} for side, own in EFFECT.items()}
    assert shows(
        hub.client.report("trial", functional={"subgroup": {"age": {"min": 60}}}),
        *ends(hub.client.total("trial", old)),
    )
    assert "too_few_sites" in metahunt(f"analysis predict trial --home {hub.home}", 1).err


@pytest.mark.parametrize("size", [70, 5])
def test_an_unattended_site_contributes_only_to_a_trustee_in_its_policy(consortium, size):
    (site,) = consortium.add(size)
    consortium.publish(**WITH_RELEASES)

    def run(*trustees, **recipe):
        analyses = {"trial": {"data": consortium.file(site)} | recipe}
        config = Config(
            home=consortium.folder / site, analyses=analyses, policy={"trustees": list(trustees)}
        )
        unattended.run(config, Event(), until_done=True)
        found = consortium.hub.client.status("trial")
        return found.submissions, found.totals.contributions

    if size > 30:
        assert run("0" * 64) == (1, 0)
    else:
        with pytest.raises(MetaHuntError, match="at least 30 people"):
            run("0" * 64)
    assert run(consortium.fingerprint, hold=True) == (size > 30, 0)
    assert run(consortium.fingerprint) == run(consortium.fingerprint) == (size > 30, 1)
    assert consortium.sent(site).sequence == 1


def test_a_doubt_holds_an_unattended_contribution(consortium, metahunt):
    (site,) = consortium.add(25)
    consortium.publish()
    consortium.rows[site].loc[:19, "sex"] = None
    (consortium.folder / "trustees").write_text(consortium.fingerprint)
    (consortium.folder / site / "site.toml").write_text(
        f"[analyses.trial]\ndata = '{consortium.file(site)}'"
    )
    metahunt(f"site run --home {site} --trustees-file trustees --until-done")
    assert consortium.hub.client.status("trial").totals.contributions == 0
    assert "Check this" in metahunt(f"site approve trial --home {site} --yes").err
    assert consortium.hub.client.status("trial").totals.contributions == 1


def test_a_release_and_a_contribution_cross_an_air_gap_in_one_file(consortium, metahunt):
    hub = consortium.hub
    consortium.publish(**WITH_RELEASES)
    people(70).to_csv("rows.csv", index=False)

    def across(command):
        metahunt(f"site {command} --home far --out out.json")
        metahunt(f"site carry out.json --url {hub.url} --out back.json")
        printed, found = (
            metahunt("site receive back.json --home far").out,
            hub.client.status("trial"),
        )
        return printed.count("accepted"), found.submissions, found.totals.contributions

    across(f"enrol {hub.client.invite('far').code}")
    across("fetch trial")
    assert across(f"prepare trial --data rows.csv --trustee {consortium.fingerprint}") == (2, 1, 1)
    assert across("withdraw trial") == (2, 0, 0)
    assert "withdrawal 2 accepted; retraction 2 accepted" in metahunt("site status --home far").out


def test_a_rehearsal_suggests_totals_and_then_plays_the_trustee(tmp_path):
    sizes = {f"h{number}": size for number, size in enumerate([60, 25, 20, 12, 2, 1])}
    rows = pd.concat(people(size).assign(site=site) for site, size in sizes.items())
    without = rehearse(TRIAL | {"totals": None, "features": {}}, rows)
    assert (without.has_fit, without.advice[-1].code) == (False, "totals_would_help")
    found = rehearse(TRIAL | {"totals": {"trustee": "h0"}, "features": {}}, rows, out=tmp_path)
    total, compared = found.total(EFFECT), found.comparison["estimate"].iloc[-4:].droplevel(0)
    assert total.estimate == pytest.approx(compared["pooled_all_sites"]) == compared["totals"]
    assert found.sites["status"].tolist() == ["takes part", *["contributes"] * 5]
    assert "6 of 6 sites would count in the totals" in (
        page := (tmp_path / "report.html").read_text("utf-8")
    )
    assert "Left out:" not in page
    refused = rehearse(TRIAL, rows[rows.site > "h1"])
    assert (refused.has_fit, refused.advice[0].code) == (False, "too_few_sites")


@pytest.mark.parametrize("kind", ["trial", "survival", "rate", "mean"])
def test_each_templates_totals_are_valid_once_they_are_uncommented(tmp_path, metahunt, kind):
    text = re.sub(r"# (\[totals\]|trustee =)", r"\1", template(kind).decode())
    (tmp_path / "analysis.toml").write_text(text)
    assert read_analysis(tmp_path / "analysis.toml").totals.trustee == "ethics-office"
    metahunt("analysis check analysis.toml --out dictionary.html")
    assert "--trustee FINGERPRINT" in (tmp_path / "dictionary.html").read_text("utf-8")
