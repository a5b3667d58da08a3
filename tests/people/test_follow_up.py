"""Follow-up and counts, as people keep them."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from metahunt.errors import InputError
from metahunt.people.reading import read_rows
from metahunt.people.source import RowSource
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import doubts_among
from metahunt.tables.reader import read_all_cells

SURVIVAL = {"column": "died", "levels": ["0", "1"], "time": "days", "times": [30, 90]}
RATE = {"column": "visits", "exposure": "days"}
ARMS = {"estimand": "arms", "treatment": {"column": "arm", "arms": ["a", "b"]}}


def people(seed=0, count=200):
    random = np.random.default_rng(seed)
    days = np.ceil(random.exponential(120, count)).clip(max=180)
    drawn = {"visits": random.poisson(1.2, count), "arm": random.choice(["a", "b"], count)}
    return pd.DataFrame(
        {"died": (days < 180) * random.integers(2, size=count), "days": days, **drawn}
    )


def read(rows, outcome=SURVIVAL, asked=(), **settings):
    question = Question(**{"name": "a", "estimand": "mean", "outcome": outcome} | dict(asked))
    if isinstance(rows, pd.DataFrame):
        return read_rows(question, RowSource(**settings), rows)
    return read_rows(question, RowSource(data=rows, **settings))


def doubts(*given, **settings):
    return [own.code for own in doubts_among(read(*given, **settings).notes)]


def assert_same(found, outcome=SURVIVAL):
    np.testing.assert_array_equal(found.table, read(people(), outcome).table)
    assert doubts_among(found.notes) == []


def dated(spell):
    rows, start = people(), pd.Timestamp("2023-01-01") + pd.to_timedelta(np.arange(200), "D")
    end = pd.Series(start + pd.to_timedelta(rows.pop("days"), "D"))
    ends = {"died_on": end.where(rows["died"] == 1), "seen": end.where(rows["died"] == 0)}
    return rows.assign(
        **{name: spell(own) for name, own in (ends | {"entered": pd.Series(start)}).items()}
    )


DATES = {"days": {"from": "entered", "to": ["died_on", "seen"]}}


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"]
)
def test_dates_in_any_usual_spelling_give_the_same_days(form):
    assert_same(read(dated(lambda own: own.dt.strftime(form)), columns=DATES))


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet", "to_stata"])
def test_dates_of_a_formats_own_type_give_the_same_days(tmp_path, writer):
    getattr(dated(lambda own: own), writer)(file := tmp_path / "rows.xlsx")
    assert_same(read(file, columns=DATES))


def test_day_and_month_are_never_guessed():
    rows = pd.DataFrame({"died": [1], "entered": "01/02/2024", "died_on": "01/03/2024", "seen": ""})
    with pytest.raises(InputError, match="day or the month"):
        read(rows, columns=DATES)
    days = [
        read(rows, columns={"days": DATES["days"] | {"dates": own}}).table[0, 1]
        for own in ("dmy", "mdy")
    ]
    assert days == [29, 1]


def test_another_unit_a_duration_and_arithmetics_rounding_give_the_same_days(tmp_path):
    rows = people()
    assert_same(read(rows.assign(days=rows["days"] / 7), columns={"days": {"unit": "weeks"}}))
    assert_same(read(rows.assign(days=np.nextafter(rows["days"], 999))))
    rows.assign(days=pd.to_timedelta(rows["days"], "D")).to_parquet(file := tmp_path / "rows")
    assert_same(read(file))


def test_rows_that_are_left_out_by_their_outcome_or_arm_are_a_doubt_and_at_random_are_not():
    rows = people()
    late = rows.index > 100
    assert doubts(rows.assign(days=rows["days"].mask(late & (rows["died"] == 0)))) == [
        "left_out_rows_differ"
    ]
    assert doubts(rows.assign(died=rows["died"].mask(late & (rows["arm"] == "a"))), asked=ARMS) == [
        "left_out_rows_differ"
    ]
    blank = rows.assign(visits=rows["visits"].mask(rows["visits"] == 0))
    assert doubts(blank, RATE) == ["blank_may_be_zero"]
    assert_same(read(blank, RATE, columns={"visits": {"levels": {"0": ""}}}), RATE)
    for seed in range(20):
        holed = people(seed).mask(np.random.default_rng(seed + 99).random((200, 4)) < 0.08)
        assert doubts(holed, asked=ARMS) + doubts(holed, RATE) == []


def test_a_reversed_outcome_and_delayed_entry_are_doubts():
    rows = people()
    censored = rows.assign(CNSR=1 - rows["died"])
    assert doubts(censored, columns={"died": "CNSR"}) == ["outcome_may_be_reversed"]
    assert_same(read(censored, columns={"died": {"name": "CNSR", "levels": {"0": 1, "1": 0}}}))
    assert doubts(rows.assign(days=rows["days"] + 500)) == ["delayed_entry"]
    assert doubts(rows.assign(tstop=rows["days"]), columns={"days": "tstop"}) == ["delayed_entry"]


def test_no_advice_drops_outcomes():
    with pytest.raises(InputError, match=r"\{ 0 = 1, 1 = 2 \}.*competing event") as refusal:
        read(people().eval("died = died + 1"))
    assert "invalid =" not in str(refusal.value)


def test_nine_years_of_school_are_no_code_for_missing():
    rows = pd.DataFrame({"y": [9] * 10 + [12] * 80 + [13] * 20 + [16] * 5})
    assert doubts(rows, {"column": "y"}) == []


def test_a_formulas_error_is_a_doubt(tmp_path):
    sheet = (book := Workbook()).active
    for row in [["died", "days"], *people()[["died", "days"]].to_numpy().tolist()]:
        sheet.append(row)
    for error, expected in (("#N/A", []), ("#REF!", ["error_cells"])):
        sheet["A5"] = error
        book.save(file := tmp_path / "rows.xlsx")
        assert doubts(file) == expected


def test_cells_merged_downwards_in_opendocument_hold_for_each_row(tmp_path):
    rows = pd.DataFrame({"ward": [*"aabbb"], "bed": range(5), "age": range(5)})
    rows.set_index(["ward", "bed"]).to_excel(file := tmp_path / "rows.ods")
    assert list(read_all_cells(file).cells["ward"]) == [*"aabbb"]


IN_R = """
d <- read.csv("rows.csv"); bits <- function(n) readBin(as.raw(c(n, rep(0, 7))), "double")
d$days <- as.difftime(d$days * 86400, units = "secs")
d$visits <- structure(sapply(d$visits, bits), class = "integer64")
d$wide <- cbind(1:200, 1:200); d$z <- scale(1:200); d$on <- as.Date("2024-02-29")
d$town <- iconv("Z\\u00fcrich", "UTF-8", "CP1252")
d$sex <- structure(rep(c(1, 2, 9, -1), 50), labels = c(f = 1, m = 2, refused = 9), na_values = 9,
  na_range = c(-5, 0), class = c("haven_labelled_spss", "haven_labelled"))
d$at <- as.POSIXct("2024-07-01", tz = "Europe/Berlin"); d$here <- as.POSIXct("2024-07-01")
f <- function(x) x + 1
save(f, d, file = "rows.RData")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is absent")
def test_rs_own_types_are_read_for_what_they_are(tmp_path):
    people().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "save.R").write_text(IN_R)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True)
    for outcome in (SURVIVAL, RATE):
        assert_same(read(tmp_path / "rows.RData", outcome), outcome)
    cells = {name: list(own) for name, own in read_all_cells(tmp_path / "rows.RData").cells.items()}
    assert cells["at"][0] == cells["here"][0] == "2024-07-01 00:00:00"
    assert (cells["sex"][:4], cells["town"][0]) == (["f", "m", "", ""], "Zürich")
    assert (cells["on"][0][:10], float(cells["z"][0])) == (
        "2024-02-29",
        pytest.approx(-1.719, abs=1e-3),
    )
