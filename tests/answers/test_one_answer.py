"""The same questions through Python, REST, the commands, the pages and every download."""

import csv
import html
import io
import json
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from metahunt import TargetModel
from metahunt.answers.results import Results
from metahunt.protocol import api
from metahunt.report.figures import of_targets
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import open_home
from metahunt_coordinator.membership.tokens import Caller, Role
from tests.cli.conftest import metahunt as metahunt
from tests.coordinator.web.test_pages import visit
from tests.federation import start_hub
from tests.site.questions import ARMS, SURVIVAL, answer_at_sites

TRIAL = {
    "name": "dose",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": SURVIVAL | {"label": "death", "times": [90], "time_label": "Days"},
    "treatment": ARMS,
    "features": {
        "age": {"range": [18, 95], "label": "Age in years"},
        "sex": {"levels": ["F", "M"]},
    },
    "covariates": {"women": {"share_of": {"sex": "F"}}},
    "grid": {"size": 30},
}
OLD = {"age": {"min": 75}}
# A site of older people, nearly all of them women.
SITE, PEOPLE = {"women": 0.9}, {"numbers": {"age": {"mean": 70, "sd": 8}}}
FORM = {"w.women": 0.9, "p.0.0": 70, "p.0.1": 8, "alpha": 0.2}


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with start_hub((folder := tmp_path_factory.mktemp("dose")) / "coordinator") as hub:
        answer_at_sites(hub, folder, TRIAL)
        yield hub


@pytest.fixture(scope="module")
def fit(hub):
    with open_home(hub.home) as coordinator:
        return finished.load(coordinator, "dose", None, Caller(Role.ADMIN, "admin"))


@pytest.fixture
def get(hub, fit):
    """Ask the dashboard for something of the fit, or follow one of its links."""
    with visit(hub, hub.token) as browser:

        def get(path="", **fields):
            path = path if path.startswith("/fits") else f"/fits/{fit.origin.id}{path}"
            return browser.get(path, params=fields or None).raise_for_status().text

        yield get


def against_control(arm, within={}):  # noqa: B006
    return {
        side: {"arm": own, "days": 90} | within
        for side, own in (("subgroup", arm), ("versus", "none"))
    }


def ends(found):
    return [dict(found)[part] for part in ("estimate", "lower", "upper")]


def in_points(numbers):
    return [f"{100 * number:+.1f}" for number in numbers]


def shows(text, estimate, *interval):
    """Say if a page or a terminal has these differences together, in percentage points."""
    plain = html.unescape(re.sub("<svg.*?</svg>|<[^>]*>", " ", text, flags=re.DOTALL))
    first, *rest = map(re.escape, in_points([estimate, *interval]))
    pattern = first + r"\D.{0,99}?" + " to ".join(rest)
    return bool(re.search(pattern, " ".join(plain.replace("\N{MINUS SIGN}", "-").split())))


def link(page, words):
    return html.unescape(re.search(rf'href="([^"]*)"[^>]*>{words}</a>', page)[1])


def table(text):
    """Python's own `float` gives back the very numbers that were written."""

    def typed(cell):
        with suppress(ValueError):
            return float(cell or "nan")
        return cell

    heads, *rows = csv.reader(io.StringIO(text.lstrip("\ufeff")))
    return pd.DataFrame([list(map(typed, row)) for row in rows], columns=heads)


@pytest.mark.parametrize("arm", ["low", "high"])
def test_an_arm_against_the_control_is_the_same_everywhere(hub, fit, get, metahunt, arm):
    asked = against_control(arm)
    body = {"functional": asked, "leave_one_out": True}
    rest = hub.call("POST", "/v1/analyses/dose/summary", json=body).json()
    answer, without = ends(rest), rest["leave_one_out"][0]
    assert ends(Results(fit).summary(api.Query(functional=asked).functional)) == answer
    frame = hub.client.summary("dose", asked, leave_one_out=True).to_frame()
    assert frame.loc[without["site"], "lower_without"] == without["lower"]

    for where in (f"--url {hub.url} --token {hub.token}", f"--home {hub.home}"):
        listed = json.loads(metahunt(f"analysis summary dose --json {where}").out)
        (row,) = (own for own in listed[3:] if own["functional"]["subgroup"]["arm"] == arm)
        assert ends(row["found"]) == answer
    printed = metahunt(f"analysis summary dose --sites --leave-one-out {where}").out
    assert "Difference in risk of death (percentage points)" in printed
    page = get()
    for shown in (printed, page, get(link(page, "Download the report"))):
        assert (shows(shown, *answer), shows(shown, *ends(without))) == (True, True)
        assert not shows(shown, answer[0], answer[1] + 0.002, answer[2])

    sites = table(get(link(page, f"Sites as CSV: “{arm}” against “none”[^<]*"))).set_index("site")
    assert set(sites["average_of"].str.contains(f"Difference in risk of death, “{arm}”")) == {True}
    own = sites.loc[frame.index, ["average", "shrunk_lower", "overall_without_upper"]]
    assert (own.to_numpy() == frame[["estimate", "lower", "upper_without"]].to_numpy()).all()


def test_the_sites_file_follows_the_arm_on_view(hub, get):
    page = get(detail=1)
    sites = table(get(link(page, "Sites as CSV"))).set_index("site")
    low = hub.client.summary("dose", {"subgroup": {"arm": "low", "days": 90}}).to_frame()
    assert sites["average"].to_dict() == low["estimate"].to_dict()
    assert sites.loc["h1", ["average_of", "unit"]].tolist() == [
        "Risk of death, “low”, by 90 days",
        "proportion, where 0.01 is 1%",
    ]


def test_a_subgroup_of_a_trial_has_its_arms_compared(hub, metahunt, tmp_path):
    answer = ends(hub.client.summary("dose", against_control("low", OLD)))
    everyone = ends(hub.client.summary("dose", against_control("low")))
    asked = f"dose --subgroup age=75.. --home {hub.home}"
    metahunt(f"analysis report {asked}")
    page = (tmp_path / "report.html").read_text("utf-8")
    for shown in (page, metahunt(f"analysis summary {asked}").out):
        assert (shows(shown, *answer), shows(shown, *everyone)) == (True, False)
        assert "by 90 days, where Age in years is at least 75" in shown
    assert "The table is for people where Age in years is at least 75." in page

    metahunt(f"analysis report {asked} --scale odds_ratio")
    odds = hub.client.summary("dose", against_control("low", OLD) | {"scale": "odds_ratio"})
    assert f"{odds.lower:.2f} to {odds.upper:.2f}" in (tmp_path / "report.html").read_text("utf-8")
    refusal = metahunt(f"analysis report {asked.replace('age=', 'aeg=')}", status=1).err
    assert "'aeg' is no feature" in refusal


def test_a_new_sites_prediction_is_the_same_everywhere(hub, fit, get, metahunt, tmp_path):
    asked = against_control("low")
    body = {"targets": [SITE], "functional": asked, "population": PEOPLE, "alpha": 0.2}
    true, study = (
        ends(
            hub.call("POST", "/v1/analyses/dose/predictions", json=body | {"cover": cover}).json()[
                "predictions"
            ][0]
        )
        for cover in ("truth", "estimate")
    )
    assert in_points(true) != in_points(study)
    query = api.Query(functional=asked, population=PEOPLE, alpha=0.2)
    (target,) = Results(fit, query).new_sites([SITE])
    assert [ends(target.of_truth), ends(target.prediction)] == [true, study]

    page = get("/predict", **FORM)
    report = get(link(page, "Report with this prediction"))
    assert (shows(page, *true), shows(report, *true)) == (True, True)
    rows = table(get(link(page, "Download as CSV")))
    row = rows.query("of == 'difference' and arm == 'low'").iloc[0]
    assert (ends(row), row[["study_lower", "study_upper"]].tolist()) == (true, study[1:])
    assert set(rows["interval_for"]) == {"the site's true value"}
    curve = hub.client.predict("dose", SITE, 0.2, cover="truth").predictions[0]
    assert rows.query("of == 'grid point'")["upper"].tolist() == curve.upper

    (tmp_path / "model.json").write_text(get(link(page, "Download the model")), "utf-8")
    same = hub.client.target_model("dose", SITE, population=PEOPLE)
    assert TargetModel.load(tmp_path / "model.json").document == same.document

    # The new site's people are not the trial's.
    for people, is_shown in ((None, True), (PEOPLE, False)):
        assert (
            shows(report, *ends(hub.client.summary("dose", asked, alpha=0.2, population=people)))
            == is_shown
        )

    rows = pd.DataFrame({"age": np.linspace(60, 80, 50), "sex": ["M", *"F" * 9] * 5})
    rows.to_csv("people.csv", index=False)
    flags = f"--covariate women=0.9 --population people.csv --alpha 0.2 --home {hub.home}"
    printed = metahunt(f"analysis predict dose {flags}").out
    for cover in ("truth", "estimate"):
        (found,) = hub.client.predict(
            "dose", SITE, 0.2, asked, population=rows, cover=cover
        ).predictions
        assert shows(printed, *ends(found))


@pytest.mark.parametrize("by_weights", [False, True])
def test_a_new_sites_curve_is_for_the_people_who_were_described(hub, monkeypatch, by_weights):
    drawn, plot = [], of_targets.plot_curve
    monkeypatch.setattr(
        of_targets, "plot_curve", lambda *given: drawn.append(given) or plot(*given)
    )
    is_woman = hub.client.grid("dose")["sex"] == "F"
    for share in (0.02, 0.98):
        weights = np.where(is_woman, share, 1 - share) if by_weights else None
        hub.client.report("dose", {"women": 0.5 if by_weights else share}, target_weights=weights)
        for arm, (curve, _, along, *_) in zip(("none", "high"), drawn[-2:], strict=True):
            at = {"arm": arm, "days": 90, "age": along.positions[12], "sex": "MF"[share > 0.5]}
            covariates = {"women": 0.5 if by_weights else share}
            (alike,) = hub.client.predict("dose", covariates, functional={"at": at}).predictions
            assert curve[0, 12] == pytest.approx(alike.estimate, abs=0.01)
    assert drawn[0][0][0, 12] > drawn[2][0][0, 12] + 0.15  # men die sooner


def test_a_page_names_a_flag_only_within_a_whole_command(get):
    for page in (get(), get("/report.html"), get("/predict", **FORM | {"alpha": 0.05})):
        prose = re.sub("<(svg|style).*?</\\1>|<code>metahunt .*?</code>", "", page, flags=re.DOTALL)
        assert re.findall(r"--[a-z]+", prose) == []
