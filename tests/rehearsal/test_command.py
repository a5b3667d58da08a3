import json
import re
from pathlib import Path

import pandas as pd
import pytest
from markupsafe import escape
from statsmodels.duration.survfunc import SurvfuncRight

from metahunt_rehearsal import rehearse
from tests.rehearsal.tables import ANALYSIS, LARGE, SIZES, pooled_rows

REHEARSE = "rehearse analysis.toml pooled.csv --site-column hospital"


@pytest.fixture
def rows(metahunt):
    Path("analysis.toml").write_text(ANALYSIS)
    (table := pooled_rows()).to_csv("pooled.csv", index=False)
    return table


@pytest.mark.slow
def test_a_rehearsal_says_who_takes_part_and_what_federating_costs(
    metahunt, rows, hub, monkeypatch
):
    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_TOKEN", hub.token)
    Path("site.toml").write_text(f'home = "real"\nurl = "{hub.url}"\n')
    printed = metahunt(f"{REHEARSE} --config site.toml --json")
    found = json.loads(printed.out)
    assert [own["text"] for own in found["notices"]] == found["warnings"]
    assert printed.err.endswith("analysis summary recovery --home out/rehearsal/coordinator\n")

    assert found["taking_part"] == {"sites": 7, "people": 840}
    assert {site["label"]: site["people"] for site in found["sites"]} == SIZES
    declined = {site["label"]: site["rule"] for site in found["sites"] if site["rule"]}
    assert declined == dict.fromkeys(["tiny", "Small"], "at least 30 people")
    support = {own["level"]: (own["sites"], own["people"]) for own in found["levels"]}
    assert (support["critical"], support["well"][0]) == ((0, 27), 7)
    assert 'No site can support "state" = "critical" (27 people in all' in found["suggestions"][0]

    (overall,) = found["overall"]
    assert overall["pooled_all_sites"][0] == pytest.approx(rows["score"].mean())
    large = rows[rows["hospital"].isin(LARGE)]
    assert overall["pooled_same_sites"][0] == pytest.approx(large["score"].mean())
    assert overall["federation"][1] < large["score"].mean() < overall["federation"][2]
    # The noise has a standard deviation of 2, and the arm, which no model is told, one of 1.5.
    people = found["left_out"]["for_people"]
    assert 2.3 < people["pooled"] < 2.7
    assert 2.3 < people["federation"] < 2.9
    assert people["plain"] > 4.5
    assert (found["left_out"]["sites"], found["left_out"]["unserved"]) == (9, 27)

    assert not re.search("falls well short|far from|failed", " ".join(found["warnings"]))

    report = Path("out/report.html").read_text("utf-8")
    assert all(escape(label) in report for label in SIZES)
    assert "Zürich <b>" not in report
    assert "What federating costs" in report
    listed = pd.read_csv("out/rehearsal/sites.csv", dtype=str, encoding="utf-8-sig")
    assert sorted(listed["label"]) == sorted(SIZES)
    assert (hub.client.analyses(), hub.client.sites(), Path("real").exists()) == ([], [], False)

    # A mistake in the next try costs nothing of this one.
    metahunt("rehearse analysis.toml pooled.csv --site-column ward", status=1)
    assert Path("out/rehearsal/sites.csv").exists()
    refused = metahunt("rehearse analysis.toml out/rehearsal/sites/7/rows.csv", status=1).err
    assert "Choose another --out" in refused


@pytest.mark.slow
def test_risks_by_arm_stand_beside_the_pooled_kaplan_meier(metahunt, rows):
    Path("analysis.toml").write_text(
        'name = "death"\nestimand = "arms"\nuncertainty = true\n'
        'outcome = { column = "died", levels = [0, 1], time = "days", times = [30, 60, 900] }\n'
        'treatment = { column = "arm", arms = ["usual", "new"], propensity = [0.5, 0.5] }\n'
    )
    found = rehearse("analysis.toml", rows, "hospital")
    risks = []
    for arm in ("usual", "new"):
        curve = SurvfuncRight(*rows.loc[rows["arm"] == arm, ["days", "died"]].to_numpy().T)
        risks.append(1 - curve.surv_prob[curve.surv_times <= 60][-1])
    pooled = found.comparison.xs("pooled_all_sites", level="source")["estimate"].tolist()
    assert pooled == pytest.approx([*risks, risks[1] - risks[0]])
    assert [own.arm for own in found.findings.compared.left_out.for_sites] == [None, "new"]


@pytest.mark.slow
def test_a_row_with_no_site_is_left_out_and_an_answer_far_from_the_rows_is_flagged(metahunt, rows):
    """One site has most of the people and higher scores, and a summary averages sites."""
    rows = pooled_rows(dict.fromkeys("abcdefgh", 40) | {"large": 1500})
    rows = rows.assign(score=rows["score"] + 12 * (rows["hospital"] == "large"))
    rows.assign(hospital=rows["hospital"].mask(rows.index == 3)).to_csv("pooled.csv", index=False)
    Path("analysis.toml").write_text(ANALYSIS.partition("[features")[0])
    printed = metahunt(f"{REHEARSE} --json")
    found = json.loads(printed.out)
    assert "(line 5). Left out 1 row with no site" in printed.err
    assert found["overall"][0]["pooled_all_sites"][0] == pytest.approx(rows["score"].drop(3).mean())
    for text in (
        " ".join(found["warnings"]),
        printed.err,
        Path("out/report.html").read_text("utf-8"),
    ):
        assert "answer is far from that of the same sites" in text
    assert found["notices"][0]["code"] == "far_from_pooled_rows"


@pytest.mark.slow
def test_with_too_few_sites_taking_part_it_says_what_would_win_them(metahunt, rows):
    Path("analysis.toml").write_text(ANALYSIS + "[policy]\nmin_people = 200\n")
    printed = metahunt(REHEARSE, status=1)
    assert "0 of 9 sites would take part" in printed.out
    assert "at least 200 people  9" in printed.out
    assert "Without the analysis's own [policy], 7 more sites would take part." in printed.out
    assert "0 sites would take part, and a fit needs 2" in printed.err
    assert not Path("out/report.html").exists()


@pytest.mark.slow
def test_the_agents_doubts_are_passed_on(metahunt, rows):
    rows.assign(id=rows["id"] // 6).to_csv("pooled.csv", index=False)
    doubt, thinned, _ = json.loads(metahunt(f"{REHEARSE} --json", status=1).out)["suggestions"]
    assert re.search("Check the data of 9 sites.*ids repeat", doubt)
    assert "7 sites have 30 rows or more" in thinned


@pytest.mark.slow
def test_few_sites_are_no_fault_of_the_levels_that_they_all_have(metahunt, rows):
    Path("analysis.toml").write_text(ANALYSIS + '[include]\nhospital = ["1.1", "con"]\n')
    advice = " ".join(json.loads(metahunt(f"{REHEARSE} --json").out)["suggestions"])
    assert ('"critical"' in advice, '"well"' in advice) == (True, False)


@pytest.mark.slow
def test_a_slip_of_units_is_named_by_its_label_after_the_findings(metahunt, rows):
    slipped = rows["score"].mask(rows["hospital"] == LARGE[0], rows["score"] * 1000)
    rows.assign(score=slipped).to_csv("pooled.csv", index=False)
    printed = metahunt(REHEARSE, status=1)
    assert "7 of 9 sites would take part" in printed.out
    assert re.search(f'"{LARGE[0]}".*Check the units', printed.err)
    assert "keep_extreme" not in printed.err


@pytest.mark.slow
def test_the_config_gives_every_site_its_policy(metahunt, rows):
    Path("site.toml").write_text("[policy]\nmax_grid_points = 50\n")
    printed = metahunt(f"{REHEARSE} --config site.toml", status=1).out
    assert "a grid of at most 50 points  9" in printed
    assert "Ask the analyst for a smaller grid" in printed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.rename(columns={"hospital": "ward"}), 'no column "hospital".*"ward"'),
        (lambda t: t[t["hospital"].isin(LARGE[:1])], "names 1 site, and a fit needs 2"),
        (lambda t: t.assign(beds=t["beds"].mask(t.index == 0, 1)), r"varies within.*lines 2, "),
        (lambda t: t.assign(beds=t["beds"].mask(t["hospital"] == "7")), 'no "beds" for the site'),
        (lambda t: t.drop(columns="beds"), 'covariate "beds".*--covariates'),
        (lambda t: t.assign(age=t["age"].mask(t.index == 700, 123)), r"pooled.csv.*\(line 702\)"),
    ],
)
def test_a_table_that_will_not_do_is_refused_with_the_cause(metahunt, rows, change, words):
    change(rows).to_csv("pooled.csv", index=False)
    assert re.search(words, metahunt(REHEARSE, status=1).err)
    assert not Path("out").exists()


@pytest.mark.parametrize("file", ["out/report.html", "out/rehearsal/notes.txt"])
def test_other_peoples_files_are_kept(metahunt, rows, file):
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text("mine")
    assert "Choose another" in metahunt(REHEARSE, status=1).err
    assert Path(file).read_text() == "mine"
