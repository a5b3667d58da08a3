import csv
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.dtypes import StringDType
from numpy.testing import assert_array_equal

from metahunt.errors import InputError, MetaHuntWarning
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.formats import gathering
from metahunt.tables.formats.cells import Column
from metahunt.tables.numbers import ambiguous, parse_number, parse_numbers, proofs_of
from metahunt.tables.reader import open_table, read_table

COLUMNS = {"größe": Feature(range=(-5, 5000)), "city": Feature(levels=["Zürich", "Köln"])}
CLEAN = "größe,city\n1.5,Zürich\n1200,Köln\n,Köln\n-0.25,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "rows.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{code: CLEAN.encode(code) for code in ("cp1252", "mac_roman", "cp850")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "continental thousands": SEMICOLONS.replace("1200", "1.200,00"),
    "spaced thousands": SEMICOLONS.replace("1200", "1\u00a0200"),
    "exponent and minus sign": CLEAN.replace("1200", "1.2E+03").replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1200", "\uff11\uff12\uff10\uff10"),
    "a very long note": CLEAN.replace("\n", ",x\n").replace("Köln,x", "Köln," + "x" * 140_000),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title and blank rows": 'Export, "final"\n\n' + CLEAN.replace("\n1200", "\n\n,\n1200") + "\n",
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "index column": ",größe,city\n0,1.5,Zürich\n1,1200,Köln\n2,NA,Köln\n3,-0.25,#N/A\n",
    "write.table": '"größe" "city"\n"1" 1.5 "Zürich"\n"2" 1200 "Köln"\n"5" NA "Köln"\n"7" -0.25 NA',
    "quote=FALSE": "größe\tcity\n1\t1.5\tZürich\n2\t1200\tKöln\n5\tNA\tKöln\n7\t-0.25\tNA",
    "a title that starts with a quote": '"Recovery" study, export of May\n' + CLEAN,
    "spaces after quotes": CLEAN.replace("1.5,", '"1.5" ,').replace("Köln", '"Köln" '),
    "a quotation in a note": CLEAN.replace(",", "\t").replace("\n", '\t"much better" she says\n'),
    "notes with lines and commas": (
        'größe,city,note\n1.5,Zürich,"a\nb, c, d" \n1200,Köln,"a\nb\nc, d, e"\n,Köln,\n-0.25,,\n'
    ),
    "a pasted letter": CLEAN.replace("\n", ",x\n").encode().replace(b"h,x", b"h,\xe9"),
    "end-of-file padding": CLEAN + "\x1a\x00\x00",
    "two-line cell": 'city,note,größe\nZürich,"a,\nb",1.5\nKöln,5" tall,1200\nKöln,,\n,,-0.25',
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_is_read_right_however_it_was_saved(read, content):
    table = read(content)
    assert_array_equal(table["größe"], [1.5, 1200, np.nan, -0.25])
    assert_array_equal(table["city"], [0, 1, 1, np.nan])


def test_the_expected_words_settle_the_code_page(read):
    table = read(
        "city\nŁódź\nKraków".encode("cp1250"), {"city": Feature(levels=["Kraków", "Łódź"])}
    )
    assert_array_equal(table["city"], [1, 0])


def test_a_header_may_part_its_words_in_any_way_and_the_exact_one_wins(read):
    columns = {"mean_age": Feature(), "a_b": Feature()}
    assert read("Mean Age,a.b,a_b\n1,2,3\n", columns) == {"mean_age": [1], "a_b": [3]}


def test_a_decimal_mark_taken_from_another_column_is_noted(tmp_path):
    (tmp_path / "rows.csv").write_text("x;y\n37,274;1,3\n")
    table = open_table(tmp_path / "rows.csv", {"x": Feature()})
    assert table.read({"x": Feature()}) == {"x": [37.274]}
    assert 'Read "," as the decimal mark' in table.notes[0]


def test_a_declared_level_wins_over_a_word_for_missing_and_codes_match_as_numbers(read):
    table = read(
        "a;b\nNA;1.0\nEU;0,0\n", {"a": Feature(levels=["EU", "NA"]), "b": Feature(levels=[0, 1])}
    )
    assert_array_equal([table["a"], table["b"]], [[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("x;y\n1,234;0,262\n", None, 1.234),
        ("x;y\n1,234;0.262\n", None, 1234),
        ("x,y\n1.234,7\n", None, 1.234),
        ("x\n14,15\n", None, 14.15),
        ("x;y\n1,234;7\n", ",", 1.234),
        ("x;y\n1.234;7\n", ",", 1234),
    ],
)
def test_the_decimal_mark_is_settled_for_the_whole_file(read, content, decimal, value):
    assert read(content, {"x": Feature()}, decimal=decimal)["x"] == [value]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("größe,city\n1,Köln\nSECRET,Köln\n\ninf,Köln\n", r'"größe": 2 cells .* \(lines 3, 5\)'),
        ("größe,city\n1,SECRET\n", r'"city": 1 cell is none of "Zürich", "Köln" \(line 2\)'),
        ("größe,city\n-99,Köln\n", "outside the range -5 to 5000"),
        ("größe;city\n1,234;Köln\n", "ambiguous"),
        ("größe;city\n1.234;Köln\n", "ambiguous"),
        ("größe;city;code\n1.234;Köln;250.0\n2.234;Köln;V45\n", "ambiguous"),
        ('größe,city,other\n1.234,Köln,"0,5"\n', "ambiguous"),
        ("größe;city\n1,5;Köln\n2.5;Köln\n", r"decimal comma, while others have a point \(line 2"),
        ("größe,SECRET\n1,Köln\n", 'no column "city"'),
        ("1,SECRET\n2,SECRET\n", 'no column "größe", "city"'),
        ("größe,city,City\n1,Köln,SECRET\n", 'more than one column is named "city"'),
        ("größe,city\n1,5,SECRET\n", r"1 row has another number \(line 2\)"),
        ("größe,city\n1,Köln\nSECRET\n", r"1 row has another number \(line 3\)"),
        ('größe,city\n1,Köln\n2,"SECRET\n3,Köln\n', "line 3: a quoted cell is not closed"),
        ('city,größe\nKöln,1\nKöln,"12', "line 3: a quoted cell is not closed"),
        ('größe,city,n\n1,Köln,"SECRET\nx\n2,Köln,"a" b\n', "line 2: a quoted cell is not closed"),
        ("größe\tcity\n7\t1\tKöln\n3\t2\tKöln\n", "2 rows have another number"),
        ("größe,city\n1,1,Köln\n2,2,Köln\n", "2 rows have another number"),
        ("größe,city\n1e999,Köln\n1.2.3,Köln\n-,Köln\n", "3 cells are not a number"),
        ("größe,city\n1,SECRET".encode("utf-16")[:-1], "cut short"),
        (b"\x1f\x8bSECRET", "Unpack it"),
        ("größe,city\n", "no rows"),
        ("\n", "is empty"),
        (b"PK\x03\x04SECRET", "not a text table"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_without_its_content(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert "rows.csv" in str(refusal.value)
    assert not any(cell in str(refusal.value) for cell in ("SECRET", "-99", "1,234"))


@given(st.lists(st.text("019.,+-e_ ", max_size=7), min_size=1, max_size=3), st.sampled_from(".,"))
def test_the_quick_way_to_numbers_agrees_with_the_careful_one(cells, decimal):
    expected = np.array([parse_number(cell, decimal) for cell in cells], float)
    assert_array_equal(
        parse_numbers(Column.of_text(np.array(cells, "S")).spellings, decimal), expected
    )


def test_a_late_row_settles_the_decimal_mark_and_a_late_fault_has_its_line(read):
    rows = "x;y\n" + "1,234;7\n" * 12_000
    assert read(rows + "14,15;7\n", {"x": Feature()})["x"][[0, -1]].tolist() == [1.234, 14.15]
    with pytest.raises(InputError, match=r"1 cell is not a number \(line 12003\)"):
        read(rows + "14,15;7\nSECRET;7\n", {"x": Feature()})


def test_true_and_false_serve_for_the_levels_one_and_zero(read):
    assert_array_equal(read("t\nTRUE\nFALSE\n", {"t": Feature(levels=[0, 1])})["t"], [1, 0])


@pytest.mark.parametrize("delimiter", "\t;,")
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("last", [7, 8, 61])
@pytest.mark.parametrize("marks", [('"', '"'), ('"SECRET, but', 'SECRET 2"')])
def test_rows_between_stray_quotation_marks_are_not_lost(read, delimiter, place, last, marks):
    rows = [["größe", "city"], *([str(number), "Köln"] for number in range(80))]
    for line, row in enumerate(rows, 1):
        row.insert(place, {6: marks[0], last: marks[1]}.get(line, "note"))
    with pytest.raises(InputError, match=f"one row of lines 6 to {last},") as refusal:
        read("\n".join(map(delimiter.join, rows)))
    assert "SECRET" not in str(refusal.value)


def test_bare_row_numbers_are_noted(tmp_path):
    (tmp_path / "rows.tsv").write_text("x\ty\n1\t7\t8\n2\t9\t8\n")
    table = open_table(tmp_path / "rows.tsv", {"x": Feature()})
    assert_array_equal(table.read({"x": Feature()})["x"], [7, 9])
    assert "taken for a row number" in table.notes[0]


@given(st.lists(st.sampled_from(["0", "7", "12", "345", *".,' -e\u00a0"]), max_size=6).map("".join))
def test_proofs_and_ambiguous_cells_follow_from_the_value_under_each_mark(cell):
    point, comma = (parse_number(cell, mark) for mark in ".,")
    cells = np.array([cell], StringDType())
    assert proofs_of(".", cells)[0] == (point is not None and comma is None)
    assert proofs_of(",", cells)[0] == (comma is not None and point is None)
    if None in (point, comma) or 0 < abs(point) < np.inf:
        assert ambiguous(cells)[0] == (None not in (point, comma) and point != comma)


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_every_cell_and_line_of_a_long_file_is_as_it_was_written(tmp_path, monkeypatch, quoting):
    """Later batches have cells that are long, beyond ASCII, or of several lines."""
    monkeypatch.setattr(gathering, "_CELLS_A_BATCH", 1800)
    rows = [[f"P{n}", ["yes", "no"][n % 2], f"follow-up {n % 3}"] for n in range(2000)]
    for row, cell in [(700, "x" * 31), (701, "x" * 32), (1300, "Köln"), (1900, 'a,\n"b"')]:
        rows[row] = [cell] * 3
    with (path := tmp_path / "rows.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=quoting).writerows([list("abc"), *rows])
    table = open_table(path, dict.fromkeys("cab"))
    assert [list(row) for row in zip(*map(table.cells.get, "abc"), strict=True)] == rows
    assert list(table.lines) == [*range(2, 1903), *range(1906, 2005)]


def test_a_nul_does_not_cut_a_number_short(read):
    with pytest.raises(InputError, match=r"1 cell is not a number \(line 3\)"):
        read("größe,city\n1,Köln\n1\x002,Köln\n")


TYPES = {"id": None, "x": Feature(), "y": Feature(), "arm": Feature(levels=["new", "usual"])}
BELOW = "P-2,5,6,new\nP-3,7,8,usual\nP-4,9,withdrew,new\n"


@pytest.mark.parametrize(
    "under", [",kg,,", ",10^9/L,,", ",%,mmHg,", ",,,(coded)", "Patient ID,How old?,How tall?,Group"]
)
def test_a_row_of_units_or_questions_is_more_of_the_header(tmp_path, under):
    (path := tmp_path / "rows.csv").write_text(f"id,x,y,arm\n{under}\n{BELOW}")
    table = open_table(path, TYPES)
    assert list(table.lines) == [3, 4, 5]
    assert "took line 2 for more of the header" in table.notes[0]


@pytest.mark.parametrize(
    "first", ["P-1,refused,refused,other", ",,withdrew,", ",<5,>90,", ",,,nwe", ",kg,3,"]
)
def test_a_first_row_of_bad_cells_is_a_row(tmp_path, first):
    (path := tmp_path / "rows.csv").write_text(f"id,x,y,arm\n{first}\n{BELOW}")
    table = open_table(path, TYPES)
    assert (list(table.lines), table.notes) == ([2, 3, 4, 5], [])


def test_a_single_column_may_have_a_unit_and_free_text_has_none(read, tmp_path):
    with pytest.warns(MetaHuntWarning, match="more of the header"):
        assert read("weight\nkg\n70\n", {"weight": Feature()}) == {"weight": [70]}
    assert list(open_table(tmp_path / "rows.csv", {"weight": None}).cells["weight"]) == ["kg", "70"]
