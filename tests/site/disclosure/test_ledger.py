"""Two releases whose people differ by a few would expose those few."""

import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError, PolicyError
from metahunt_site import agent
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from tests.federation import patients

pytestmark = pytest.mark.usefixtures("quick_effects")
ALL = patients(400).assign(patient=[f"SECRET-{number}" for number in range(400)])
ROWS, BINARY = ALL[:200], ALL.assign(score=1 * (ALL["score"] > 42))
BY_SEX = {
    "estimand": "mean",
    "treatment": None,
    "features": {"sex": {"levels": ["male", "female"]}},
    "covariates": {},
    "grid": {"points": {"sex": ["male"]}},
}


def entries(site):
    return Ledger(Home(site.home)).entries()


def edited(rows, **cells):
    rows = rows.copy()
    rows.loc[0, list(cells)] = list(cells.values())
    return rows


@pytest.mark.parametrize("people", [ALL, BINARY], ids=["measured", "binary"])
@pytest.mark.parametrize("settings", [{}, {"id": "patient"}], ids=["rows", "ids"])
@pytest.mark.parametrize("name", ["recovery", "other"])
def test_one_to_nine_people_more_or_fewer_are_refused_and_ten_are_not(site, people, settings, name):
    site.publish(name="other", **BY_SEX)
    site.prepare(people[:200], **settings)
    for count, gap in [(199, "1 person"), (201, "1 person"), (191, "9 people"), (209, "9 people")]:
        with pytest.raises(PolicyError, match=f'differ by {gap} from those of release 1 for "rec'):
            site.prepare(people[:count], name, **settings)
    for count in (190, 200, 210):
        assert site.check(people[:count], name=name, **settings).release.values
    assert len(entries(site)) == 1


CHANGES = {
    "a corrected outcome": edited(ROWS, score=12.5),
    "a corrected feature": edited(ROWS, age=74),
    "a lost outcome": edited(ROWS, score=np.nan),
    "one person for another": ALL[1:201],
    "one person with many rows": pd.concat([ROWS, *[ALL[200:201]] * 15]),
    "a year older, and one gone": ROWS[1:].assign(age=ROWS["age"] + 1),
    "ids dealt anew, and one for another": ALL[1:201].assign(patient=ROWS["patient"].to_numpy()),
    "new pseudonyms, and one gone": ROWS[1:].assign(patient=range(199)),
}


@pytest.mark.parametrize("rows", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("ids", [(None, None), ("patient", "patient"), ("patient", None)])
def test_a_small_change_is_seen_however_it_comes(site, rows, ids):
    site.prepare(ROWS, id=ids[0])
    with pytest.raises(PolicyError, match=r"differ by [12] pe"):
        site.prepare(rows, id=ids[1])


def test_copies_of_every_row_hide_no_missing_person(site):
    site.prepare(pd.concat([ROWS] * 10))
    with pytest.raises(PolicyError, match="differ by 1 person"):
        site.prepare(pd.concat([ROWS[1:]] * 10))


def test_a_swap_that_keeps_a_binary_outcome_is_seen_through_a_shared_feature(site):
    site.publish(name="other", **BY_SEX)
    site.prepare(edited(BINARY, sex="male"))
    with pytest.raises(PolicyError, match="differ by 1 person"):
        site.prepare(edited(BINARY, sex="female"), "other")


@pytest.mark.parametrize("settings", [{}, {"id": "patient"}])
def test_other_people_pass_though_their_binary_outcomes_add_up_alike(site, settings):
    site.prepare(BINARY[:200], **settings)
    assert site.prepare(BINARY[200:], **settings).release.sequence == 2


def test_the_outcome_is_known_by_either_name_and_another_outcome_is_free(site):
    site.publish(name="renamed", outcome={"column": "result"})
    site.prepare(ROWS)
    with pytest.raises(PolicyError, match="differ by 1"):
        site.prepare(ROWS[1:], "renamed", columns={"result": "score"})
    assert site.prepare(ROWS[1:].assign(result=ROWS["score"] / 2), "renamed").release.sequence == 1


def test_every_earlier_release_counts_not_only_the_last(site):
    for count in (200, 300):
        site.prepare(ALL[:count])
    with pytest.raises(PolicyError, match="release 1"):
        site.prepare(ALL[:203])


def test_an_override_needs_a_reason_which_the_ledger_keeps(site):
    site.prepare(ROWS, override="not needed")
    with pytest.raises(InputError, match="needs a reason"):
        site.prepare(ROWS[1:], override=" ")
    second = site.prepare(ROWS[1:], override="Consent withdrawn")
    assert second.verdicts[-1].status == "overridden"
    assert [entry.override for entry in entries(site)] == [None, "Consent withdrawn"]
    assert site.prepare(ROWS[1:]).envelope == second.envelope  # a repeat tells nothing new
    with pytest.raises(PolicyError):
        site.prepare(ROWS[2:])


def test_the_same_rows_in_any_order_give_the_same_bytes_and_one_entry(site):
    first = site.prepare(ROWS, id="patient")
    assert site.prepare(ROWS[::-1].iloc[:, ::-1], id="patient").envelope == first.envelope
    assert len(entries(site)) == 1


def test_a_check_gives_the_very_release_and_records_nothing(site):
    before = site.files()
    review = site.check(ROWS)
    assert site.files() == before
    assert site.prepare(ROWS[:195]).release.sequence == 1
    assert review.release.values == site.prepare(ROWS, override="test").release.values


def test_the_ledger_holds_no_cell_and_its_hashes_depend_on_its_key(site):
    def hashes():
        site.prepare(ROWS, id="patient")
        with np.load(next(site.home.glob("ledger/people-*"))) as archive:
            return set(np.concatenate(list(archive.values())))

    first, kept = hashes(), b"".join(site.files().values())
    spellings = [(str(score).encode(), struct.pack("<d", score)) for score in ROWS["score"]]
    assert b"SECRET" not in kept
    assert not any(b" " + text in kept or bits in kept for text, bits in spellings)
    assert {path.stat().st_mode & 0o777 for path in site.home.glob("ledger/*")} == {0o600}
    (site.home / "ledger").rename(site.home.with_name("set-aside"))
    assert not first & hashes()


@pytest.mark.parametrize("name", ["key", "entry-1.json", "people-*"])
@pytest.mark.parametrize("spoil", [lambda p: p.unlink(), lambda p: p.write_bytes(b"PK\x03\x04")])
def test_a_damaged_ledger_stops_releases_rather_than_forgetting_them(site, name, spoil):
    for count in (200, 300):
        site.prepare(ALL[:count])
    spoil(next(site.home.glob(f"ledger/{name}")))
    with pytest.raises(InputError, match="Restore it from a backup"):
        site.prepare(ALL)


def test_of_racing_agents_with_nearly_the_same_rows_one_wins(site, tmp_path):
    def attempt(count):
        ALL[:count].to_csv(tmp_path / f"{count}.csv")
        return agent.prepare(site.home, "recovery", tmp_path / f"{count}.csv")

    with ThreadPoolExecutor(4) as pool:
        attempts = [pool.submit(attempt, count) for count in range(200, 204)]
    assert sorted(isinstance(a.exception(), PolicyError) for a in attempts) == [False] + [True] * 3
    assert len(entries(site)) == 1
