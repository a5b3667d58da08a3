"""`rehearse`, as an analyst in a notebook uses it."""

import asyncio
import builtins
import gc
import io
import socket
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from metahunt import Figures, MetaHuntWarning
from metahunt.errors import InputError
from metahunt_coordinator.local import open_client
from metahunt_rehearsal import rehearse
from tests.processes import WarmPython, finish
from tests.rehearsal.tables import ANALYSIS, LARGE, SIZES, pooled_rows

FIELDS, ROWS = tomllib.loads(ANALYSIS), pooled_rows()
PLAIN = tomllib.loads(ANALYSIS.partition("[features")[0])
STRICT = FIELDS | {"policy": {"min_people": 200}}
TARGET = {"beds": 250, "mean_age": 52}


@pytest.mark.slow
def test_a_notebook_gets_answers_figures_and_tables_with_no_server(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    steps, large = [], ROWS[ROWS["hospital"].isin(LARGE)]

    async def cells():
        found = rehearse(FIELDS, ROWS, "hospital", progress=lambda *step: steps.append(step))
        monkeypatch.setattr(socket.socket, "connect", None)
        return found, found.summary("mean")

    found, summary = asyncio.run(cells())
    assert summary.lower < large["score"].mean() < summary.upper
    # Scores rise by 1 for every 100 beds.
    few, many = found.predict([TARGET, TARGET | {"beds": 350}], 0.3, "mean").predictions
    assert many.estimate - few.estimate == pytest.approx(1, abs=0.5)
    people = pd.DataFrame({"age": [40, 60], "state": "well"})
    assert found.target_model(TARGET).predict(people).iloc[:, 0].tolist() == pytest.approx(
        [12, 16], abs=1
    )
    assert isinstance(found.figures, Figures)
    assert sorted(found.figures.names) == sorted(LARGE)

    assert found.sites.set_index("label")["people"].to_dict() == SIZES
    assert found.levels.set_index("level").loc["critical", "sites"] == 0
    estimates = found.comparison.loc["overall", "estimate"].tolist()
    assert estimates == pytest.approx(
        [summary.estimate, large["score"].mean(), ROWS["score"].mean()]
    )
    assert found.left_out["of"].tolist() == ["people", "sites"]
    assert [own.code for own in found.advice][:2] == ["level_unsupported", "small_sites"]
    assert "uncoded" not in {own.code for own in found.notices}
    assert "7 of 9 sites would take part" in repr(found)
    assert [done for step, done, total in steps if (step, total) == ("Sites", 9)] == [*range(10)]
    assert steps[-1] == ("Fitting", 1, 1)

    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.rglob("*.csv"))
    del found
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def from_a_file(tmp_path_factory):
    ROWS.to_csv(file := (out := tmp_path_factory.mktemp("out")) / "rows.csv", index=False)
    return rehearse(PLAIN, str(file), "hospital", str(out), jobs=1), out


@pytest.mark.slow
def test_an_unguarded_script_with_two_jobs_and_a_dataframe_gets_the_same_numbers(from_a_file):
    found, out = from_a_file
    (script := out / "script.py").write_text(
        "import pandas as pd\n"
        "from metahunt_rehearsal import rehearse\n"
        "from metahunt_rehearsal.federation import agents\n"
        "agents._MANY_SITES, rows = 1, pd.read_csv('rows.csv', dtype={'hospital': str})\n"
        f"found = rehearse({PLAIN}, rows, 'hospital', jobs=2)\n"
        "print(found.summary().upper, found.left_out.to_dict())"
    )
    printed = finish([WarmPython(), script], cwd=out)
    assert printed == f"{found.summary().upper} {found.left_out.to_dict()}\n"


@pytest.mark.slow
def test_a_later_rehearsal_changes_no_answer_and_reads_each_file_once(from_a_file, monkeypatch):
    (first, out), opened, real = from_a_file, Counter(), io.open
    assert "What federating costs" in (out / "report.html").read_text("utf-8")
    answer = open_client(out / "rehearsal/coordinator").summary("recovery")

    def counted(file, mode="r", *given, **options):
        if "r" in mode and not isinstance(file, int) and Path(file).name == "rows.csv":
            opened[Path(file).parent.name] += 1
        return real(file, mode, *given, **options)

    monkeypatch.setattr(io, "open", counted)
    monkeypatch.setattr(builtins, "open", counted)
    with pytest.warns(MetaHuntWarning, match="0 sites would take part") as caught:
        second = rehearse(STRICT, out / "rows.csv", "hospital", out)
    one_reading = opened.pop(out.name)  # a reader first looks at a file's format
    assert opened == dict.fromkeys(second.sites["name"], one_reading)

    assert (caught[-1].message.code, caught[-1].filename) == ("too_few_take_part", __file__)
    assert (second.has_fit, len(second.comparison), len(second.left_out)) == (False, 0, 0)
    assert "7 more sites would take part" in repr(second)
    assert not (out / "report.html").exists()
    with pytest.raises(InputError, match="a fit needs 2"):
        second.summary()
    assert first.summary() == answer
    assert "St-Marys-Leeds" in first.report(site="St-Marys-Leeds")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"rows": ROWS.to_dict()}, "The rows are a dict. Give a file or a DataFrame"),
        ({"rows": ROWS[:0]}, "no rows"),
        ({"rows": ROWS.assign(age=ROWS["age"].mask(ROWS.index == 4, 123))}, r"range.*\(row 5\)"),
        ({"site_column": "ward"}, 'Give `site_column=` the one.*"hospital"'),
        ({"analysis": FIELDS | {"estimand": "median"}}, "The analysis is not valid.*estimand"),
        ({"covariates": ROWS[["hospital"]]}, "The DataFrame of covariates has no column for any"),
        ({"config": {"policy": {"min_peple": 3}}}, "The config is not valid.*min_peple"),
        ({"jobs": 0}, "jobs is 0"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, given, words):
    usual = {"analysis": FIELDS, "rows": ROWS, "site_column": "hospital", "out": tmp_path}
    with pytest.raises(InputError, match=words):
        rehearse(**usual | given)
    assert not list(tmp_path.iterdir())


def test_sites_that_are_sure_to_decline_run_no_agent_where_no_fit_can_come(tmp_path):
    rows = ROWS[:40].assign(hospital=range(40))
    found = rehearse(FIELDS, rows, "hospital", tmp_path)
    assert set(found.sites["rule"]) == {"at least 30 people"}
    assert (len(found.sites), found.notices[-1].code) == (40, "too_few_take_part")
    assert not list(tmp_path.glob("rehearsal/sites/*/home"))
