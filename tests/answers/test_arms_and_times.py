"""A trial with three arms and censoring, from real agents to every kind of answer."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt import MetaHuntWarning, population_weights
from metahunt.errors import InputError
from metahunt_coordinator.audit.verification.bundle import verify
from tests.coordinator.web.test_pages import visit
from tests.federation import start_hub
from tests.site.questions import ANALYSIS, LAST, MARKUP, answer_at_sites, trial

RATIO = {"subgroup": LAST | {"arm": "high"}, "versus": LAST | {"arm": "none"}, "scale": "ratio"}


@pytest.fixture
def dashboard(hub):
    with visit(hub, hub.token) as browser:
        yield browser


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with start_hub((folder := tmp_path_factory.mktemp("arms")) / "coordinator") as hub:
        answer_at_sites(hub, folder)
        yield hub


def test_the_grid_runs_over_points_then_arms_then_times(hub):
    grid = hub.client.grid("survival")
    assert list(grid) == ["sex", "arm", "days"]
    assert grid[:4].to_numpy().tolist() == [
        *(["F", "none", day] for day in (14, 90, 180)),
        ["F", "low", 14],
    ]
    people = pd.DataFrame({"sex": ["F", "M", "M", "M"]})
    for given in (grid, hub.client.manifest("survival")):
        assert_allclose(population_weights(given, people), np.repeat([1, 3], 9) / 36)


def test_a_status_keeps_the_fields_that_an_old_client_knows(hub):
    status = hub.call("GET", "/v1/analyses/survival").json()
    assert status["features"] == {"sex": {"range": None, "levels": ["F", "M"]}}
    assert list(status["covariates"]["women"]) == ["range", "levels", "mean_of", "row_count"]
    assert (status["title"], status["format"]) == (MARKUP, 2)


def test_risks_and_ratios_are_those_of_the_simulation(hub):
    risk = 0.04 + 0.96 * (1 - np.exp(-181 / np.array([300, 120])))
    found = hub.client.summary("survival", {"subgroup": LAST | {"arm": "low"}})
    assert found.lower < risk.mean() < found.upper < found.lower + 0.2
    ratio = hub.client.summary("survival", RATIO)
    assert (ratio.lower < 1 < ratio.upper, found.n_sites, ratio.n_sites) == (True, 7, 6)
    odds = hub.client.summary("survival", RATIO | {"scale": "odds_ratio"})
    assert odds.lower < ratio.lower < ratio.upper < odds.upper


def test_a_targets_share_moves_its_population(hub):
    def predict(women, **sex):
        functional = {"subgroup": LAST | {"arm": "none"} | sex}
        return hub.client.predict("survival", {"women": women}, 0.2, functional).predictions[0]

    parts = [predict(0.8, sex=sex).estimate for sex in "FM"]
    assert predict(0.8).estimate == pytest.approx(np.dot([0.8, 0.2], parts), abs=1e-3)
    with pytest.raises(InputError, match="from 0 to 1"):
        predict(80)


@pytest.mark.parametrize("functional", ["mean", {"subgroup": LAST}, {"subgroup": {"arm": "low"}}])
def test_an_average_over_arms_or_times_is_refused_with_the_choices(hub, functional):
    for ask in (
        lambda: hub.client.summary("survival", functional),
        lambda: hub.client.predict("survival", {"women": 0.5}, functional=functional),
        lambda: hub.client.start_fit("survival", evaluate={"functional": functional}),
    ):
        with pytest.raises(InputError, match=r'"none", "low", "high".*\(14, 90, 180\)') as refusal:
            ask()
        assert refusal.value.code == "mixed_strata"


def test_the_report_has_a_table_by_arm_and_keeps_titles_as_text(hub):
    page, ratio = (
        hub.client.report("survival", {"women": 0.5}),
        hub.client.summary("survival", RATIO),
    )
    row = re.search(
        r'"row">180</th>\s*<th scope="row">[^<]*“high”</th>(.*?)</tr>', page, re.DOTALL
    )[1]
    assert re.findall(r"<strong>(.*?)<", row)[2] == f"{ratio.estimate:.2f}"
    for words in ("Over time", "Each arm against", "Target, by arm", "Competing risks"):
        assert words in page
    assert ">Days &lt;b&gt;since&lt;/b&gt; $start$</text>" in page
    assert not re.search(r"<b>|<script|\bnan\b", page)
    assert "axis is logarithmic" in hub.client.report("survival", {"women": 0.5}, functional=RATIO)


def test_verify_recomputes_a_fit_that_evaluates_a_ratio(hub, tmp_path):
    fit = hub.client.fit("survival", evaluate={"functional": RATIO, "alpha": 0.3, "max_sites": 2})
    hub.client.export("survival", tmp_path / "bundle.zip", fit.id)
    verdict = verify(tmp_path / "bundle.zip")
    assert (verdict.passed, verdict.recomputed) == (True, True)
    assert "the logarithm of the average" in hub.client.report("survival")


def test_the_dashboard_shows_any_comparison_and_downloads_them_all(hub, dashboard):
    fit = f"/fits/{hub.client.status('survival').latest_fit}"
    last = r"[^<]*“high” against [^<]*“none”, by 180"
    assert re.search(f'<option value="20" >Risk ratio, {last}', dashboard.get(fit).text)
    assert re.search(f'"of">Risk ratio, {last}', dashboard.get(fit, params={"detail": 20}).text)
    asked = {"w.women": 0.5, "alpha": 0.2}
    assert re.search(
        f'"of">Difference in {last}', dashboard.get(f"{fit}/predict", params=asked).text
    )
    table = pd.read_csv(io.BytesIO(dashboard.get(f"{fit}/prediction.csv", params=asked).content))
    assert table["of"].value_counts().to_dict() == {
        "grid point": 18,
        "average": 9,
        "difference": 6,
        "ratio": 6,
    }
    assert len(pd.read_csv(io.BytesIO(dashboard.get(f"{fit}/sites.csv").content))) == 7


@pytest.mark.parametrize("outcome", [{"column": "days"}, {"column": "died", "exposure": "age"}])
def test_an_analysis_without_features_is_a_classical_meta_analysis(
    hub, dashboard, tmp_path, outcome
):
    plain = {"name": outcome["column"], "estimand": "mean", "uncertainty": True, "outcome": outcome}
    answer_at_sites(hub, tmp_path, plain, prefix=plain["name"])
    everyone = pd.concat(trial(240, seed) for seed in range(7))
    expected = (
        everyone[outcome["column"]].mean()
        / everyone.get(outcome.get("exposure"), pd.Series([1])).mean()
    )
    assert hub.client.summary(plain["name"]).estimate == pytest.approx(expected, rel=0.02)
    assert hub.client.grid(plain["name"]).shape == (1, 0)
    assert "This is the average of all 7 sites." in hub.client.report(plain["name"], {})
    fit = f"/fits/{hub.client.status(plain['name']).latest_fit}"
    assert [dashboard.get(fit + page).status_code for page in ("", "/predict?alpha=0.2")] == [
        200
    ] * 2


def test_a_ratio_of_an_outcome_that_can_be_negative_is_refused(hub):
    hub.client.publish(ANALYSIS | {"name": "change", "outcome": {"column": "change"}})
    ratio = {"subgroup": {"arm": "low"}, "versus": {"arm": "none"}, "scale": "ratio"}
    with pytest.raises(InputError, match=r"can be negative.*`range` starts at 0"):
        hub.client.start_fit("change", evaluate={"functional": ratio})


def test_a_large_grid_gets_a_warning_and_then_a_refusal_with_the_arithmetic(hub):
    large = ANALYSIS | {"name": "large", "grid": {"size": 1200}}
    with pytest.warns(MetaHuntWarning, match="1,200 points x 3 arms x 3 times = 10,800 points"):
        hub.client.publish(large)
    with pytest.raises(InputError, match=r"= 36,000 points.*32 error curves.*at most 3,472 points"):
        hub.client.publish(large | {"grid": {"size": 4000}})
