"""The benchmarks run at their quick size. Their timings are never asserted."""

import re
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from benchmarks import robustness, startup
from benchmarks.paper_design import draw_people, forest, grid
from tests.federation import ROOT
from tests.processes import WarmPython, finish


def run(benchmark, *arguments):
    return finish([WarmPython(), "-m", f"benchmarks.{benchmark}", "--quick", *arguments], cwd=ROOT)


def rows_of(printed):
    """Return the cells of every table, but for their headers."""
    bodies = re.findall(r"^\| --- .*\n((?:\|.*\n)*)", printed, re.MULTILINE)
    return [line[2:-2].split(" | ") for line in "".join(bodies).splitlines()]


@pytest.mark.study
def test_the_speed_benchmark_reports_each_job():
    printed = run("speed")
    assert all(
        job in printed for job in ("search, m = 100", "one_fit, m = 150", "ten times the grid")
    )


def test_the_startup_benchmarks_commands_run():
    names = [line.partition(":")[0] for line in run("startup").splitlines()]
    assert names == ["importing Typer and Rich", "metahunt --help", "metahunt analysis fit --help"]


@pytest.mark.parametrize(
    ("seconds", "ratio", "is_met"), [(0.45, "1.80", True), (0.55, "2.20", False)]
)
def test_the_startup_benchmark_allows_help_twice_the_imports(
    monkeypatch, capsys, seconds, ratio, is_met
):
    clock = {"import typer, rich": 0.25, "--help": seconds, "analysis fit --help": 3}
    monkeypatch.setattr(
        startup,
        "processor_time",
        lambda words: clock[" ".join(words[1:]).removeprefix("metahunt_cli ")],
    )
    monkeypatch.setattr(sys, "argv", ["startup"])
    with nullcontext() if is_met else pytest.raises(SystemExit, match="target was missed"):
        startup.main()
    assert re.findall("ratio (.*)", capsys.readouterr().out) == ["1.00", ratio, "12.00"]


def test_the_simulations_forest_is_scikit_learns():
    x, y = draw_people(np.full(4, 0.25), np.random.default_rng(0))
    theirs = RandomForestRegressor(min_samples_leaf=5, random_state=0).fit(x[:, None], y)
    ours = forest(x, y, theirs.estimators_samples_, grid(50))
    np.testing.assert_allclose(ours, theirs.predict(grid(50)[:, None]))


@pytest.mark.study
def test_the_simulation_draws_its_figures_and_resumes(tmp_path):
    printed = run("simulation", "--out", tmp_path)
    assert len(list(tmp_path.glob("quick/*.png"))) == 4
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    (lost := next(path for path in kept if path.parent.name == "methods")).unlink()
    assert run("simulation", "--out", tmp_path, "--jobs", 1) == printed
    assert [path for path in kept if path.stat().st_mtime_ns != kept[path]] == [lost]


@pytest.mark.study
def test_the_robustness_study_reports_each_scenario(tmp_path):
    printed = run("robustness", "--out", tmp_path, "--jobs", 1)
    assert [(row[0], int(row[1])) for row in rows_of(printed)] == list(robustness.SCENARIOS)
    assert (printed.count("| unbounded |"), "nan" in printed) == (1, False)


@pytest.mark.study
def test_the_many_labs_study_compares_every_method(manylabs, tmp_path):
    printed = run("manylabs", manylabs, "--out", tmp_path, "--jobs", 1)
    methods = ["auto", "paper", "minimax regret", "pooling", "partial pooling", "random effects"]
    methods += ["doubly robust", "entropy balancing", "forest", "boosting"]
    assert all(f"| {method} | " in printed for method in methods)
    assert (tmp_path / "quick/manylabs.png").exists()
    paper, auto = rows_of(printed)[:2]
    theirs, ours, gain = (float(cell.split()[0]) for cell in (paper[2], auto[2], paper[7]))
    assert gain == pytest.approx(theirs - ours, abs=0.0015)  # three figures, each rounded
    assert auto[7:] == ["0.000 (0.000)", "0"]


@pytest.mark.study
def test_the_stroke_study_finds_unflattened_predictions_and_no_invented_risk(stroke, tmp_path):
    printed = run("stroke", stroke, "--out", tmp_path, "--jobs", 1)
    rows = [line.split(" | ") for line in printed.splitlines()]
    slopes = {row[1]: float(row[6]) for row in rows if row[1:2] in (["false"], ["true"])}
    assert abs(slopes["true"] - 1) < 0.2 < slopes["false"] - 1
    assert "| refused / " in printed
    assert "| a new hospital's true effect | " in printed


@pytest.mark.study
def test_the_study_of_disclosure_runs_on_the_stroke_trial(stroke, tmp_path):
    printed = run("stroke.disclosure", stroke, "--out", tmp_path, "--jobs", 1)
    assert "nan" not in printed
    rows = rows_of(printed)
    releases, guesses = rows[:-4], rows[-4:]
    assert all(sum(map(int, row[2:])) == 12 for row in releases)  # each releases or declines
    assert sum(int(row[2]) for row in releases) > 0
    assert [row[:2] for row in guesses] == [[u, n] for u in ("false", "true") for n in "13"]


@pytest.mark.study
def test_the_study_of_uncertainty_pairs_each_error(manylabs, tmp_path):
    printed = run("uncertainty", manylabs, "--out", tmp_path, "--jobs", 1)
    assert all(row in printed for row in ("simulation, MSE", "cate, RMSE", "at 80%"))
    assert "nan" not in printed


@pytest.mark.study
def test_the_study_of_summaries_covers_each_kind(tmp_path):
    printed = run("summary", "--out", tmp_path, "--jobs", 1)
    assert printed.count("\n| rare events | ") == 3
    assert "nan" not in printed


@pytest.mark.study
def test_the_benchmark_of_curves_fits_and_summarises_every_site():
    printed = run("curves_scale")
    assert all(row in printed for row in ("| sites in the fit | 30 |", "a summary, in predictions"))
