import csv
import json
import os
import shlex
from pathlib import Path

import pandas as pd
import pytest

from metahunt.errors import InputError
from metahunt.tables.inputs.site_list import read_site_list
from metahunt_cli.remedies import with_remedy
from tests.federation import analysis


@pytest.fixture
def admin(hub, monkeypatch):
    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_TOKEN", hub.token)
    return hub.client


def written(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_site_enrols_and_fetches_by_the_commands_in_its_message(metahunt, admin):
    admin.publish(analysis())
    listed = {"Town": ["Zürich", "Bern"], "Hospital": ["Hôpital St Jean", 101]}
    pd.DataFrame(listed).to_excel("sites.xlsx", index=False, startrow=2)
    metahunt("admin invite-many sites.xlsx --out invites.csv --tidy-names --analysis recovery")
    rows = written("invites.csv")
    assert (rows[0]["site"], rows[0]["listed as"], rows[0]["Town"]) == (
        "hopital-st-jean",
        "Hôpital St Jean",
        "Zürich",
    )
    assert os.name != "posix" or Path("invites.csv").stat().st_mode & 0o777 == 0o600
    commands = [line for line in rows[1]["message"].splitlines() if line.startswith("metahunt ")]
    assert commands.pop(0) == "metahunt site page"
    enrolled, fetched = (metahunt(shlex.join(line.split()[1:])).out for line in commands)
    assert (enrolled, fetched[:15]) == ('Enrolled as "101".\n', '"recovery" asks')


def test_a_list_that_has_grown_leaves_earlier_invites_and_revocations_alone(metahunt, admin, hub):
    Path("sites.csv").write_text("site\nmember\ngone\nwaiting\nlate\nnew\n")
    hub.enrol("member")
    admin.revoke_site(hub.enrol("gone").name)
    admin.invite("late", days=1e-9)
    waiting = admin.invite("waiting")
    result = json.loads(metahunt("admin invite-many sites.csv --out a.csv --json").out)
    assert result["skipped"] == {"member": "enrolled", "gone": "revoked", "waiting": "invited"}
    assert [row["site"] for row in written("a.csv")] == ["late", "new"]
    assert {own.site: own.expires_at for own in admin.invites()}["waiting"] == waiting.expires_at
    metahunt("admin invite-many sites.csv --out b.csv --again")
    assert [row["site"] for row in written("b.csv")] == ["waiting", "late", "new"]


def test_no_invite_is_made_that_could_not_be_handed_over(metahunt, admin):
    Path("good.csv").write_text("site\nalder\n")
    Path("bad.csv").write_text("site,mail\nalder,a\nSt Mary,b\n,c\nALDER,d\ncon,e\n")
    refusal = metahunt("admin invite-many bad.csv --out out.csv", status=1).err
    assert [line.split(":")[0] for line in refusal.splitlines()[1:5]] == [
        f"  line {number}" for number in (3, 4, 5, 6)
    ]
    for flags, words in {
        "--out bad.csv": "exists",
        "--out good.csv/out.csv": "Cannot write",
        "--out out.csv --analysis absent": "No analysis",
        "--out out.csv --site-url hub": "URL is not valid",
    }.items():
        assert words in metahunt(f"admin invite-many good.csv {flags}", status=1).err
    assert (admin.invites(), Path("out.csv").exists()) == ([], False)


@pytest.mark.parametrize(
    ("text", "options", "others"),
    [
        ("Our sites\r\n\r\nSite Name;Beds\r\n 007 ;5\r\nbirch;6\r\nTotal;11\r\n", {}, ["Beds"]),
        ("name\tsite\nA\t007\nB\tbirch\n", {}, ["name"]),
        ("Klinik,Ort\n007,X\nbirch,Y", {"column": "klinik"}, ["Ort"]),
        ("007\n\nbirch\n", {"has_header": False}, []),
    ],
)
def test_a_list_is_read_as_people_save_it(tmp_path, text, options, others):
    (file := tmp_path / "list.txt").write_bytes(text.encode("utf-16"))
    usual = {"column": None, "sheet": None, "has_header": True, "tidy": False}
    listed = read_site_list(file, **usual | options)
    assert (list(listed.rows), listed.headings) == (["007", "birch"], others)


@pytest.mark.parametrize(
    ("text", "remedy"), [("alder\nbirch\n", "--no-header"), ("name,clinic\nA,B\n", "--column")]
)
def test_it_is_never_guessed_which_cells_are_the_names(tmp_path, text, remedy):
    (file := tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        read_site_list(file, None, None, has_header=True, tidy=False)
    assert remedy in with_remedy(refusal.value)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("alder", ["alder"]),
        ("St Mary's, Leeds\r\nbirch\r\n", ["st-marys-leeds", "birch"]),
        ("birch\nLeeds; North, Ward 2\n", ["birch", "leeds-north-ward-2"]),
        ('"St Mary\'s, Leeds"\n', ["st-marys-leeds"]),
        ("\nalder,\nbirch,\n", ["alder", "birch"]),
        ("1\n2\n3\n", ["1", "2", "3"]),
    ],
)
def test_every_line_of_a_bare_list_is_a_name(tmp_path, text, names):
    (file := tmp_path / "list.csv").write_text(text, newline="")
    assert list(read_site_list(file, None, None, has_header=False, tidy=True).rows) == names


@pytest.mark.parametrize(
    ("text", "words"),
    [("alder,a@example.org\nbirch,b@example.org\n", "one column"), ("\n\ncon\nash\n", "line 3:")],
)
def test_a_bare_list_is_refused_by_its_own_lines(tmp_path, text, words):
    (file := tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_site_list(file, None, None, has_header=False, tidy=True)


def test_any_sheet_can_hold_the_list(tmp_path):
    sites = pd.DataFrame({"site": ["alder", "birch"], "beds": [5, 6]})
    with pd.ExcelWriter(file := tmp_path / "list.xlsx", engine="openpyxl") as book:
        sites["site"][:1].to_excel(book, sheet_name="bare", header=False, index=False, startrow=2)
        sites.to_excel(book, sheet_name="full", index=False)
    assert read_site_list(file, None, "bare", has_header=False, tidy=False).rows == {"alder": []}
    listed = read_site_list(file, None, "full", has_header=True, tidy=False)
    assert listed.rows == {"alder": ["5"], "birch": ["6"]}
