"""The same people, in files as spreadsheets, survey tools and statistics packages save them."""

import bz2
import gzip
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

from metahunt.errors import InputError, TooLargeError
from metahunt.tables.formats import limits
from tests.people.exports import as_csv, assert_same, doubts, people, read


def workbook(tmp_path, change, rows=None, header=None):
    rows, book = people() if rows is None else rows, openpyxl.Workbook()
    for row in [*(header or [list(rows)]), *rows.values.tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(file := tmp_path / "rows.xlsx")
    return file


def old_workbook(file, hidden=(), score_format="General"):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=score_format)
    sheet = book.add_sheet("rows")
    for row, cells in enumerate([list(people()), *people().values.tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[style] * (column == 4))
        sheet.row(row).hidden = row in hidden
    book.save(file)


def test_cells_merged_downwards_hold_for_all_their_rows(tmp_path):
    rows = people().sort_values("sex", kind="stable")
    last = 1 + (rows.sex == "female").sum()

    def merge(sheet):
        sheet.merge_cells(f"C2:C{last}")
        sheet.merge_cells(f"C{last + 1}:C121")

    assert_same(read(workbook(tmp_path, merge, rows)), tmp_path, rows)


def test_hidden_rows_are_doubted_but_not_a_filter_that_hides_nothing(tmp_path):
    def add_filter(sheet):
        sheet.auto_filter.ref = "A1:E121"

    assert_same(read(workbook(tmp_path, add_filter)), tmp_path)
    hiding = workbook(tmp_path, lambda sheet: sheet.row_dimensions.group(5, 7, hidden=True))
    assert "3 rows are hidden" in doubts(read(hiding))
    old_workbook(old := tmp_path / "rows.xls", hidden=[4, 9])
    assert "2 rows are hidden" in doubts(read(old))


def test_percentages_are_doubted(tmp_path):
    def as_percent(sheet):
        for cell in sheet["E"][1:]:
            cell.number_format = "0.0%"

    assert '"score" shows percentages' in doubts(read(workbook(tmp_path, as_percent)))
    old_workbook(old := tmp_path / "rows.xls", score_format="0%")
    assert '"score" shows percentages' in doubts(read(old))


def test_formulas_without_results_are_doubted(tmp_path):
    rows = people().astype({"age": object})
    rows.loc[:4, "age"] = "=2026-1970"
    found = read(workbook(tmp_path, lambda _: None, rows))
    assert '"age": 5 cells are a formula with no stored result' in doubts(found)


def test_a_date_out_of_range_in_an_unused_column_does_no_harm(tmp_path):
    def as_dates(sheet):
        for cell in sheet["F"][1:]:
            cell.number_format = "yyyy-mm-dd"

    rows = people().assign(seen=[99_999_999, -800_000, 1e20, 2_958_466] * 30)
    assert_same(read(workbook(tmp_path, as_dates, rows)), tmp_path)
    formats = {"seen": "DATE11"}
    pyreadstat.write_sav(rows, spss := tmp_path / "rows.sav", variable_format=formats)
    assert_same(read(spss), tmp_path)


@pytest.mark.parametrize(
    "header",
    [
        [["record_id", "Baseline", None, "arm", "score"], [None, "age", "sex", None, None]],
        [list(people()), [None, "years", None, None, "points"]],
        [list(people()), ["Id", "How old?", "Sex?", "Group", "Score?"], ['{"ImportId":"Q"}'] * 5],
        [["record_id", "Age (years)", "sex", "arm", "score [points]"]],
    ],
)
def test_headers_of_several_rows_or_with_units(tmp_path, header):
    assert_same(read(workbook(tmp_path, lambda _: None, header=header)), tmp_path)
    text = pd.DataFrame(header).to_csv(header=False, index=False)
    (file := tmp_path / "rows.csv").write_text(text + people().to_csv(header=False, index=False))
    assert_same(read(file), tmp_path)


def zipped(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def with_factors():
    return people().astype({"sex": "category", "arm": "category"})


TEXT = people().to_csv(index=False)
LITTER = {"__MACOSX/._rows.csv": "x", "README.txt": "x"}
WRITERS = {
    "csv.gz": lambda file: file.write_bytes(gzip.compress(TEXT.encode())),
    "csv.bz2": lambda file: file.write_bytes(bz2.compress(TEXT.encode())),
    "csv.xz": lambda file: file.write_bytes(lzma.compress(TEXT.encode())),
    "zip": lambda file: zipped(file, **{"export/rows.csv": TEXT}, **LITTER),
    "rds": lambda file: rdata.write_rds(file, with_factors()),
    "RData": lambda file: rdata.write_rda(file, {"rows": with_factors(), "seed": 1}),
    "por": lambda file: pyreadstat.write_por(people().drop(columns="record_id"), file),
    "xls": old_workbook,
    "ods": lambda file: people().to_excel(file, index=False, engine="odf"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_same_people(tmp_path, kind):
    WRITERS[kind](file := tmp_path / f"rows.{kind}")
    assert_same(read(file), tmp_path)


def test_a_zip_of_several_tables_needs_a_choice(tmp_path):
    zipped(file := tmp_path / "rows.zip", **{"rows.csv": TEXT, "labs.csv": "a,b\n1,2\n"})
    with pytest.raises(InputError, match="2 files that could be the table"):
        read(file)
    assert_same(read(file, sheet="rows.csv"), tmp_path)


def test_the_limit_holds_once_unpacked(tmp_path, monkeypatch):
    WRITERS["csv.gz"](file := tmp_path / "rows.csv.gz")
    monkeypatch.setattr(limits, "MOST_BYTES", as_csv(people(), tmp_path).stat().st_size - 1)
    with pytest.raises(TooLargeError, match="unpacked"):
        read(file)


def test_a_sas_file_in_a_legacy_code_page(tmp_path):
    rows = people().replace({"sex": {"male": "m#nnlich"}}).drop(columns="record_id")
    pyreadstat.write_xport(rows, file := tmp_path / "rows.xpt", column_labels={"sex": "m#nnlich"})
    file.write_bytes(file.read_bytes().replace(b"m#nnlich", "männlich".encode("cp1252")))
    assert_same(read(file, columns={"sex": {"levels": {"male": "männlich"}}}), tmp_path)


@pytest.mark.parametrize(
    ("text", "called"),
    [(people().to_html(), "HTML"), ('<?xml version="1.0"?>\n<Workbook></Workbook>', "XML")],
    ids=["HTML", "XML"],
)
def test_markup_saved_as_a_workbook_is_called_what_it_is(tmp_path, text, called):
    (file := tmp_path / "rows.xls").write_text(text)
    with pytest.raises(InputError, match=called):
        read(file)
