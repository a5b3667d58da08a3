"""Each rule on entries: with it off, the totals spell out a person, and with it on they do not.

The reader knows everyone's features, and takes any combination of the open columns.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from metahunt.totals import closing, opened
from metahunt.totals.choice import Minimums, entries_of
from metahunt.totals.layout import Layout
from metahunt.totals.sums import People, sums_of, weights_of

N = 300
RANDOM = np.random.default_rng(0)
SECRET, AGE = RANDOM.random(N), RANDOM.uniform(0.2, 0.7, N)
OFF = Minimums(min_level=1, min_events=1)


def shown(layout, people, least, weights=None):
    entries = sums_of(layout, people, np.ones(len(people.arm)) if weights is None else weights)
    choice = closing.choose(layout, layout.unpack(entries), least, has_releases=False)
    return choice, opened.blocks_of(layout, choice, entries[entries_of(layout, choice)])


def outcomes_read(levels, traits, least, arm=0, weights=None):
    """Return, by person, each outcome that follows from the totals."""
    arms = np.broadcast_to(arm, len(traits))
    layout = Layout("mean", arms.max() + 1, levels, is_weighted=weights is not None)
    people = People(traits, arms, SECRET[: len(traits)], np.ones(len(traits)))
    choice, sums = shown(layout, people, least, weights)
    read, weights = {}, np.ones(len(traits)) if weights is None else weights
    for own in choice.arms:
        z = layout.columns_of(traits)[:, choice.columns] * (weights * (arms == own))[:, None]
        for person, combination in enumerate(np.linalg.pinv(z, 1e-10).T):
            if np.allclose(z @ combination, np.arange(len(z)) == person, atol=1e-7):
                read[person] = combination @ sums["outcomes"][own, choice.columns]
    return read


def marks(*ranges):
    return 1.0 * np.isin(range(N), [person for own in ranges for person in range(*own)])


EXPOSED = {
    "a rare level": ((2,), marks((0, 1))[:, None]),
    "a rare level, by subtraction": ((3,), np.c_[np.r_[2, marks((1, 120))[1:]]]),
    "a rare blank": ((0,), np.c_[np.r_[np.nan, AGE[1:]]]),
    "twins": ((2, 2), np.c_[marks((0, 41)), marks((1, 41))]),
    "a twin of the complement": ((2, 2), np.c_[marks((0, 150)), 1 - marks((1, 150))]),
    "a twin of the commonest": (
        (3, 2),
        np.c_[marks((200, 250)) + 2 * marks((250, N)), marks((1, 200))],
    ),
    "blanks that go together": (
        (0, 0),
        np.c_[AGE, AGE[::-1]] + np.where(np.c_[marks((0, 30)), marks((1, 30))], np.nan, 0),
    ),
    "a number that is a level's twin": ((2, 0), np.c_[marks((0, 41)), marks((1, 41))]),
    "a number that is another's twin": ((0, 0), np.c_[AGE, AGE + 0.1 * marks((0, 1))]),
    "a blank in a constant number": ((0,), np.c_[np.r_[np.nan, [0.2] * (N - 1)]]),
    "a blank in a number that is 0 or 1": ((0,), np.c_[np.r_[np.nan, marks((1, 140))[1:]]]),
    "a third value of such a number": ((0,), np.c_[marks((0, 140)) + marks((0, 1))] / 4),
    "a number that all but one share": ((0,), np.c_[0.3 + 0.01 * marks((0, 1))]),
}


@pytest.mark.parametrize(("levels", "traits"), EXPOSED.values(), ids=EXPOSED)
def test_a_column_that_would_single_someone_out_stays_closed(levels, traits):
    assert outcomes_read(levels, traits, OFF) == {0: pytest.approx(SECRET[0])}
    assert outcomes_read(levels, traits, Minimums()) == {}


def test_a_level_must_be_safe_in_every_arm():
    given = (2,), marks((0, 1), (150, 200))[:, None]
    assert list(outcomes_read(*given, OFF, arm=np.arange(N) // 150)) == [0]
    assert outcomes_read(*given, Minimums(), arm=np.arange(N) // 150) == {}


def test_a_level_is_counted_by_its_weight():
    """Twenty people have it, but all but one are at sites that lack an arm."""
    given, weights = ((2,), marks((0, 20))[:, None]), 1 - marks((1, 20))
    assert list(outcomes_read(*given, OFF, weights=weights)) == [0]
    assert outcomes_read(*given, Minimums(), weights=weights) == {}


@pytest.mark.parametrize("others", [np.linspace(0.26, 0.37, 29), np.full(29, 0.5)])
def test_no_hinge_rests_on_one_person_even_beside_ties_at_its_cut(others):
    ages = (
        np.r_[0.9, others][:, None]
        if others[0] < 0.5
        else np.r_[0.1, others[:20], [0.9] * 9 + [0.8] * 10][:, None]
    )
    assert 0 in outcomes_read((0,), ages, OFF)
    assert outcomes_read((0,), ages, Minimums()) == {}


def test_there_are_ten_people_for_each_column(monkeypatch):
    given = (0,) * 30, np.random.default_rng(1).random((25, 30)), Minimums()
    assert outcomes_read(*given) == {}
    monkeypatch.setattr(closing, "PEOPLE_A_COLUMN", 0.5)
    assert_allclose(list(outcomes_read(*given).values()), SECRET[:25])


@pytest.mark.parametrize("kind", ["risk", "rate", "mean"])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_the_one_person_with_the_event_or_without_it_keeps_their_age(kind, is_reversed):
    layout, y = Layout(kind, 1, (0,)), np.abs(is_reversed - marks((7, 8)))
    people, age = People(AGE[:, None], np.zeros(N, int), y, np.ones(N)), layout.numbers[0].start

    def read(least):
        sums = shown(layout, people, least)[1]
        everyone = sums["exposed" if kind == "rate" else "products"][0, 0, age]
        return abs(is_reversed * everyone - sums["outcomes"][0, age])

    assert read(OFF) == pytest.approx(AGE[7])
    assert np.isnan(read(Minimums()))


def test_the_one_person_who_leaves_between_two_cuts_keeps_their_age():
    layout = Layout("risk_by_time", 1, (0,), (30, 60, 90))
    time = np.r_[[30.0] * 50, 45, [60.0] * 50, [90.0] * (N - 101)]
    people = People(AGE[:, None], np.zeros(N, int), marks((0, 20), (200, 220)), time)
    # Time at risk before day 30 is known to be the same for everyone, and so is that after day 60.
    steps = [layout.steps[layout.time_cuts.tolist().index(cut)] for cut in (30, 60)]

    def read(least):
        exposed = shown(layout, people, least)[1]["exposed"][0]
        return exposed[steps[0]] - exposed[steps[1]], exposed[steps[1]]

    assert np.isfinite(read(Minimums())[1][0])
    time[51:101] = 30
    between, later = read(OFF)
    own = between - later
    assert own[layout.numbers[0].start] / own[0] == pytest.approx(AGE[50])
    assert np.isnan(read(Minimums())[0][0])


def test_the_one_person_who_leaves_early_keeps_their_age():
    layout, time = Layout("risk_by_time", 1, (0,), (90,)), np.r_[45, [90.0] * (N - 1)]
    people = People(AGE[:, None], np.zeros(N, int), marks((100, 160)), time)

    def read(least):
        sums = shown(layout, people, least)[1]
        own = sums["products"][0, 0] - sums["exposed"][0, 0, : layout.n_columns]
        return own[layout.numbers[0].start] / own[0]

    assert read(OFF) == pytest.approx(AGE[0])
    assert np.isnan(read(Minimums()))


def test_the_one_person_whose_exposure_differs_keeps_their_age():
    layout = Layout("rate", 1, (0,))
    people = People(AGE[:, None], np.zeros(N, int), marks((100, 160)), 1 - 0.6 * marks((0, 1)))

    def read(least):
        sums = shown(layout, people, least)[1]
        return (sums["powers"][0, 0, 0, 0] - sums["exposed"][0, 0, layout.numbers[0].start]) / 0.6

    assert read(OFF) == pytest.approx(AGE[0])
    assert np.isnan(read(Minimums()))


def test_a_level_that_releases_cover_but_for_one_person_stays_closed():
    layout, level = Layout("mean", 1, (2,), n_features=1), marks((0, 1), (100, 130), (200, 230))
    sites = [
        People(level[some, None], np.zeros(100, int), SECRET[some], np.ones(100))
        for some in (slice(100), slice(100, 200), slice(200, N))
    ]
    entries = sum(sums_of(layout, site, np.ones(100), min_level=10) for site in sites)
    released = sum(site.outcome @ site.traits[:, 0] for site in sites[1:])  # the first has a gap

    def read(has_releases):
        choice = closing.choose(layout, layout.unpack(entries), Minimums(), has_releases)
        sums = opened.blocks_of(layout, choice, entries[entries_of(layout, choice)])
        return sums["outcomes"][0, layout.marks[0][1]] - released

    assert read(has_releases=False) == pytest.approx(SECRET[0])
    assert np.isnan(read(has_releases=True))


def test_the_secret_factor_keeps_a_weighted_count_from_being_split_by_site():
    layout, treated = Layout("risk", 2, is_weighted=True), (7, 11, 19)
    sites = [
        People(
            np.empty((40, 0)),
            1 * (np.arange(40) < own),
            1.0 * (np.arange(40) >= 40 - died),
            np.ones(40),
        )
        for own, died in zip(treated, (1, 2, 1), strict=True)
    ]
    splits = np.indices((4, 4, 4)).reshape(3, -1).T

    def read(random):
        total = sum(weights_of(layout, site, random) @ site.outcome for site in sites)
        return splits[np.abs(splits @ treated / 40 - total) < 1e-9].tolist()

    class Exact:
        uniform = staticmethod(lambda low, high, size: np.ones(size))

    assert [1, 2, 1] in read(Exact)
    assert read(np.random.default_rng(0)) == []
