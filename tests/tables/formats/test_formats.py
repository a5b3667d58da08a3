"""Every format gives the numbers of the clean file, and no failure quotes a cell."""

import os
import sqlite3
import sys
import traceback
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from metahunt.errors import InputError, MetaHuntWarning, TooLargeError
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.formats import limits
from metahunt.tables.formats.sql import SqlQuery
from metahunt.tables.inputs.offline import read_grid
from metahunt.tables.inputs.targets import read_target_names
from metahunt.tables.reader import open_table, read_all_cells, read_table
from metahunt.tables.spelling import Spelling

COLUMNS = {
    "dose": Feature(range=(0, 100)),
    "sex": Feature(levels=["female", "male"]),
    "city": Feature(levels=["Zürich", "Köln"]),
}
WORDS = pd.DataFrame(
    {
        "Dose": [1.234, 57.7, None, 0],
        "SEX": ["Female", "Male ", "male", None],
        "city": ["Zürich", "Köln", "", "Köln"],
    }
)
CODES, LABELS = WORDS.assign(SEX=[2, 1, 1, None]), {"SEX": {1: "Male", 2: "Female"}}


def assert_right(table):
    assert_array_equal(table["dose"], [1.234, 57.7, np.nan, 0])
    assert_array_equal(table["sex"], [0, 1, 1, np.nan])
    assert_array_equal(table["city"], [0, 1, np.nan, 1])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def excel(path, frame=WORDS, **options):
    with path.open("wb") as file:
        frame.to_excel(file, engine="openpyxl", **options)


WRITERS = {
    "Excel": lambda path: excel(path, index=False),
    "Excel with an index, away from the corner": lambda path: excel(path, startrow=3, startcol=2),
    "Excel with numbers as text": lambda path: excel(
        path, WORDS.assign(Dose=[1.234, "57,7", "NA", 0])
    ),
    "Stata 114": lambda path: CODES.to_stata(path, value_labels=LABELS),
    "Stata 118, single precision": lambda path: CODES.astype({"Dose": "float32"}).to_stata(
        path, version=118, value_labels=LABELS
    ),
    "Stata by ReadStat": lambda path: pyreadstat.write_dta(
        CODES, path, variable_value_labels=LABELS
    ),
    "SPSS with declared missing values": lambda path: pyreadstat.write_sav(
        CODES.fillna(-99),
        path,
        variable_value_labels=LABELS,
        missing_ranges={"Dose": [-99], "SEX": [-99]},
    ),
    "SPSS compressed, with labelled text": lambda path: pyreadstat.write_sav(
        WORDS.assign(SEX=["f", "m", "m", ""]),
        path,
        compress=True,
        variable_value_labels={"SEX": {"f": "female", "m": "male"}},
    ),
    "SAS transport": lambda path: pyreadstat.write_xport(WORDS, path),
    "Parquet": WORDS.to_parquet,
    "Parquet with other types": WORDS.astype({"Dose": "Float32", "SEX": "category"}).to_parquet,
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_format_is_known_by_its_content_and_read_right(tmp_path, write):
    write(path := tmp_path / "export.dat")
    assert_right(read_table(path, COLUMNS))


def test_sas_takes_its_labels_from_the_catalogue_beside_it():
    assert_right(read_table(Path(__file__).parent / "samples/people.sas7bdat", COLUMNS))


@pytest.mark.parametrize("name", ["Excel", "Stata 114", "SAS transport", "Parquet"])
def test_a_damaged_file_is_refused_without_the_librarys_words(tmp_path, name):
    WRITERS[name](path := tmp_path / "export")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="may be damaged") as refusal:
        read_table(path, COLUMNS)
    assert refusal.value.__context__ is None


def test_a_labelled_code_serves_as_a_number_and_as_a_level(tmp_path):
    CODES.to_stata(path := tmp_path / "rows.dta", value_labels=LABELS)
    assert_array_equal(read_table(path, {"sex": Feature()})["sex"], [2, 1, 1, np.nan])
    assert_array_equal(read_table(path, {"sex": Feature(levels=[1, 2])})["sex"], [1, 0, 0, np.nan])


def test_a_stored_number_is_never_ambiguous_and_a_typed_one_can_be(tmp_path):
    path = workbook(tmp_path / "a.xlsx", rows=[["x", "y"], [1.234, "1.234"]])
    assert read_table(path, {"x": Feature()}) == {"x": [1.234]}
    with pytest.raises(InputError, match="ambiguous"):
        read_table(path, {"y": Feature()})


def test_a_fault_in_a_sheet_has_the_row_that_excel_shows(tmp_path):
    rows = [[], [], [None, "Export"], [None, "x"], [None, 1], [], [None, "SECRET"]]
    with pytest.raises(InputError, match=r'a.xlsx, column "x": 1 cell is not a number \(row 7\)'):
        read_table(workbook(tmp_path / "a.xlsx", rows=rows), {"x": Feature()})


def test_the_sheet_with_the_columns_is_found_and_two_such_need_a_choice(tmp_path):
    sheets, x = {"notes": [["About"]], "empty": [], "first": [["x"], [1]]}, {"x": Feature()}
    assert read_table(workbook(tmp_path / "a.xlsx", **sheets), x) == {"x": [1]}
    path = workbook(tmp_path / "b.xlsx", **sheets, second=[["x"], [2]])
    with pytest.raises(InputError, match="sheets 3, 4 could each be"):
        read_table(path, x)
    for sheet in ("Second", "4"):
        assert open_table(path, x, sheet=sheet).read(x) == {"x": [2]}


def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch):
    pyreadstat.write_sav(WORDS, tmp_path / "rows.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        read_table(tmp_path / "rows.sav", COLUMNS)


@pytest.fixture
def query(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as database:
        WORDS.to_sql("people", database)
    return lambda sql, url="sqlite:///clinic.db": SqlQuery(url, sql)


def test_a_query_is_sent_as_written_and_changes_nothing(query):
    everyone = query("SELECT * FROM people WHERE city NOT LIKE '%:x%'")
    assert_right(read_table(query("DELETE FROM people RETURNING *"), COLUMNS))
    assert_right(read_table(everyone, COLUMNS))


def test_a_query_reads_postgresql():
    if not (url := os.environ.get("METAHUNT_TEST_DATABASE_URL")):
        stop = pytest.fail if os.environ.get("METAHUNT_TEST_NO_SKIPS") else pytest.skip
        stop("PostgreSQL is absent: set METAHUNT_TEST_DATABASE_URL")
    url = url.replace("postgresql://", "postgresql+psycopg://")
    sql = """SELECT * FROM (VALUES (1.234::numeric, 'female', 'Zürich'), (57.7, 'male', 'Köln'),
        (NULL, 'male', NULL), (0, NULL, 'Köln')) AS t (dose, sex, city) WHERE 'a' LIKE '%'"""
    assert_right(read_table(SqlQuery(url, sql), COLUMNS))
    with pytest.raises(InputError, match="DataError") as refusal:
        read_table(SqlQuery(url, sql.replace("*", "city::int")), COLUMNS)
    assert "Zürich" not in "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    ("sql", "url", "message"),
    [
        ("SELECT SECRET FROM people", "sqlite:///clinic.db", "own client"),
        ("SELECT dose FROM people", "sqlite:///clinic.db", 'no column "sex", "city"'),
        ("SELECT * FROM people WHERE 0", "sqlite:///clinic.db", "no rows"),
        ("SELECT 1", "sqlite:///absent.db", "no database"),
        ("SELECT 1", "user:SECRET@nowhere", "Check the database's URL"),
    ],
)
def test_a_failed_query_says_why_and_quotes_nothing(query, sql, url, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_table(query(sql, url), COLUMNS)
    assert "SECRET" not in str(refusal.value)
    assert refusal.value.__context__ is None


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "rows.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)  # sparse, so it takes no room
    with pytest.raises(TooLargeError, match="the limit is 1 GiB"):
        read_table(tmp_path / "rows.csv", COLUMNS)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(100_000))
    monkeypatch.setattr(limits, "MOST_BYTES", 10_000)
    with pytest.raises(TooLargeError, match="unpacked"):
        read_table(tmp_path / "a.xlsx", COLUMNS)


@pytest.mark.parametrize("delimiter", ",;")
def test_the_limit_on_columns_is_exact(tmp_path, delimiter):
    def read(width):
        header = delimiter.join(f"x{number}" for number in range(width))
        (tmp_path / "wide.csv").write_text(f"{header}\n{delimiter.join('1' * width)}\n")
        return read_table(tmp_path / "wide.csv", {"x0": Feature()})

    assert read(10_000) == {"x0": [1]}
    with pytest.raises(TooLargeError, match="more than 10,000 columns"):
        read(10_001)


@pytest.mark.parametrize("write", [WORDS.to_csv, WORDS.to_parquet], ids=["CSV", "Parquet"])
def test_too_many_cells_are_refused(tmp_path, monkeypatch, write):
    write(tmp_path / "rows")
    monkeypatch.setattr(limits, "MOST_CELLS", 9)
    with pytest.raises(TooLargeError, match="more than 3 rows"):
        read_table(tmp_path / "rows", COLUMNS)


@pytest.mark.parametrize("write", [excel, lambda path, frame: frame.to_parquet(path)])
def test_an_offline_table_comes_in_any_format(tmp_path, write):
    frame = pd.DataFrame({"age": [20.5, 30], "sex": ["f", "m"]}, index=["a", "b"])
    write(tmp_path / "grid", frame)
    assert read_grid(tmp_path / "grid", 2, None)[1].points == frame.to_dict("list")


def test_an_undeclared_table_in_a_code_page_is_read_with_a_warning(tmp_path):
    WORDS.to_csv(tmp_path / "W.csv", encoding="cp1252", index=False)
    with pytest.warns(MetaHuntWarning, match="Windows-1252"):
        assert list(read_all_cells(tmp_path / "W.csv").cells["city"]) == list(WORDS["city"])


def test_targets_have_names_unless_that_column_is_a_covariate(tmp_path):
    path = workbook(tmp_path / "targets.xlsx", rows=[["Site", "beds"], ["North", 1], [7, 2]])
    assert read_target_names(path, {"beds": Covariate()}) == ["North", "7"]
    assert read_target_names(path, {"site": Covariate()}) is None


@pytest.mark.parametrize(
    ("cell", "spec", "local", "value"),
    [
        ("-99,0", "dose", {"missing": -99}, np.nan),
        ("Not Known", "dose", {"missing": ["not known"]}, np.nan),
        ("<5", "dose", {"invalid": "missing"}, np.nan),
        ("120", "dose", {"outside": "clip"}, 100),
        ("120", "dose", {"outside": "missing"}, np.nan),
        ("W", "sex", {"levels": {"female": ["w", 2], "male": "m"}}, 0),
        ("2,0", "sex", {"levels": {"male": 2}}, 1),
        ("9", "sex", {"missing": 9}, np.nan),
        ("other", "sex", {"invalid": "missing"}, np.nan),
    ],
)
def test_a_cell_is_refused_until_the_site_says_what_it_means(tmp_path, cell, spec, local, value):
    (tmp_path / "rows.csv").write_text(f"x;y\n{cell};1\n")
    columns = {"x": COLUMNS[spec]}
    table = open_table(tmp_path / "rows.csv", columns)
    with pytest.raises(InputError, match=r"\(line 2\).* in site.toml"):
        table.read(columns, spellings={"x": Spelling()})
    assert_array_equal(table.read(columns, spellings={"x": Spelling(**local)})["x"], [value])
    assert len(table.notes) == ("invalid" in local or "outside" in local)


@pytest.mark.parametrize(
    ("levels", "message"),
    [({"w": "female"}, "analysis lacks"), ({"female": "x", "male": "X"}, "one spelling")],
)
def test_a_wrong_map_of_levels_is_named(tmp_path, levels, message):
    WORDS.to_csv(tmp_path / "rows.csv")
    with pytest.raises(InputError, match=message):
        open_table(tmp_path / "rows.csv", COLUMNS).read(
            COLUMNS, spellings={"sex": Spelling(levels=levels)}
        )


@pytest.mark.parametrize("is_database", [False, True])
def test_a_folder_that_may_not_be_entered_is_an_unreadable_file(tmp_path, is_database):
    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    path = tmp_path / "locked/rows"
    source = SqlQuery(f"sqlite:///{path}", "SELECT 1") if is_database else path
    with pytest.MonkeyPatch.context() as patch:  # root may enter any real folder
        for method in ("stat", "lstat", "open"):
            patch.setattr(Path, method, denied)
        with pytest.raises(InputError, match=r"Cannot read .* Permission denied") as refusal:
            read_table(source, COLUMNS)
    assert refusal.value.code == "unreadable_file"
