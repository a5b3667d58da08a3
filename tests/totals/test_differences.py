"""Each rule on sets of sites, through real agents: off, a difference shows a site or a person."""

import pytest

from metahunt.errors import PolicyError
from metahunt.totals import sites
from metahunt.totals.choice import Minimums
from metahunt.totals.storage import load_totals
from metahunt_site import agent, trustee
from tests.totals.consortium import EFFECT, SECOND, TRIAL, WITH_RELEASES

ONE_ARM = {"estimand": "mean", "treatment": None, "features": {}}
SCORE = SECOND | ONE_ARM | {"name": "score"}
AGE = {"name": "age", "outcome": {"column": "age", "range": [0, 120]}} | ONE_ARM
ANYWAY = {"override": "a test of the rule"}


def summed(consortium, name):
    total = consortium.hub.client.total(name)
    return total.estimate * total.people


def refusal(work, *given, **options):
    with pytest.raises(PolicyError) as refused:
        work(*given, **options)
    return refused.value


@pytest.mark.parametrize("is_on", [False, True])
def test_the_total_less_the_releases_shows_no_small_site(consortium, monkeypatch, is_on):
    *large, small = consortium.add(40, 40, 40, 1)
    consortium.publish(**SCORE, totals={"trustee": "office"})
    released = sum(40 * consortium.release(site, "score").release.values[0] for site in large)
    consortium.contribute("score")
    if not is_on:
        monkeypatch.setattr(sites, "to_leave_out", lambda *_: {})
    opened = consortium.open("score")
    consortium.hub.client.fit("score")
    read = summed(consortium, "score") - released
    assert read == pytest.approx(0 if is_on else consortium.rows[small]["score"][0], abs=0.5)
    assert list(opened.left_out) == [small] * is_on


def test_small_sites_that_hide_each_other_all_count(consortium):
    large = consortium.add(40, 40, 40, 1, 14, 15)[:3]
    consortium.publish(**SCORE, totals={"trustee": "office"})
    consortium.contribute("score")  # before the releases, so each note must be renewed
    for site in large:
        consortium.release(site, "score")
    assert (consortium.open("score").left_out, consortium.sent(large[0], "score").sequence) == (
        {},
        2,
    )


def test_a_release_after_a_contribution_renews_its_note(consortium):
    *large, small = consortium.add(40, 40, 40, 1)
    consortium.publish(**SCORE, totals={"trustee": "office"})
    consortium.contribute("score")
    for site in large:
        consortium.release(site, "score")
    assert list(consortium.open("score").left_out) == [small]


@pytest.mark.parametrize("is_on", [False, True])
def test_two_totals_do_not_differ_by_one_site_whatever_their_outcomes(
    consortium, monkeypatch, is_on
):
    if not is_on:
        monkeypatch.setattr(sites, "too_close", lambda *_: None)
    *first, late = consortium.add(40, 40, 40, 1)
    consortium.run(first, **AGE)
    opened = consortium.run(**SCORE, confounders={"age": {"range": [0, 120]}})
    client = consortium.hub.client
    # The second total has the age too, as a feature.
    stored = consortium.hub.sql("SELECT totals FROM fits WHERE analysis = 'score'")[0][0]
    totals, _ = load_totals(stored, client.manifest("score").layout)
    read = 120 * totals.sums["powers"][0, 0, 0, 0] - summed(consortium, "age")
    assert read == pytest.approx(consortium.rows[late]["age"][0] * (not is_on), abs=1e-6)
    assert list(opened.left_out) == [late] * is_on


def test_a_secondary_outcome_that_a_few_people_lack_costs_the_smallest_sites(consortium):
    names = consortium.add(200, 200, 200, 3, 4, 5, 6)
    consortium.run()
    consortium.rows[names[0]].loc[0, "score"] = None
    assert list(consortium.run(**SECOND).left_out) == names[3:6]


def test_four_large_hospitals_cannot_hide_a_person_so_their_trustee_decides(consortium):
    names = consortium.add(60, 60, 60, 60)
    consortium.run()
    consortium.run(**AGE)  # the very same people, with another outcome
    consortium.rows[names[0]].loc[0, "score"] = None
    consortium.contribute(consortium.publish(**SECOND))
    refused = refusal(consortium.open, "second")
    assert (refused.code, "0 sites and 1 person" in str(refused)) == ("would_show_a_few", True)
    assert consortium.hub.client.status("second").totals.state == "closed"
    opened = consortium.open("second", **ANYWAY)
    assert (opened.people, len(opened.set_aside)) == (239, 2)
    consortium.hub.client.fit("second")
    assert ANYWAY["override"] in consortium.hub.client.total("second", EFFECT).warnings[0]


def test_overriding_a_repeat_does_not_show_the_site_that_has_since_come(consortium):
    *first, late = consortium.add(40, 40, 40, 1)
    consortium.run(first)
    assert refusal(consortium.run, name="again").code == "outcome_opened_before"
    opened = consortium.open("again", **ANYWAY)
    assert (list(opened.left_out), len(opened.set_aside)) == ([late], 1)


def test_corrected_cells_do_not_hide_a_person_who_has_left(consortium):
    site, *_ = consortium.add(100, 40, 40)
    whole, asked = consortium.rows[site].copy(), {"features": {"age": {"range": [0, 120]}}}
    consortium.rows[site].loc[:11, "age"] = None
    consortium.run(**asked)
    consortium.rows[site] = whole[:-1]
    assert "0 sites and 1 person" in str(refusal(consortium.run, **SECOND, **asked))


def test_sites_without_weight_hide_nobody():
    old = {name: sites.Note(name, [20, 20], False, {name: (0, 0, False)}) for name in "abc"}
    new = {
        name: sites.Note(name, own, False)
        for name, own in zip("xyz", ([1, 1], [4, 0], [4, 0]), strict=True)
    }
    given = old | new, sites.Earlier("first", old, False), Minimums()
    assert sites.too_close(*given, is_weighted=False) is None
    assert "1 site and 2 people" in sites.too_close(*given, is_weighted=True)


def test_a_large_loss_must_be_accepted(consortium):
    names = consortium.add(60, 60, 60, 20, 20, 20)
    consortium.run()
    consortium.contribute(consortium.publish(**SECOND), names[:-1])
    assert refusal(consortium.open, "second").code == "too_much_lost"
    assert list(consortium.open("second", accept_loss=True).left_out) == names[3:5]


def test_an_outcome_is_opened_once_since_a_shifted_threshold_shows_a_person(consortium):
    consortium.add(40, 40, 40)
    rows = consortium.pooled().sort_values("score", ignore_index=True)
    asked = [
        ONE_ARM
        | {
            "name": f"from-{place}",
            "outcome": {"column": "score", "event": {"min": rows.score[place]}},
            "features": {"age": {"range": [0, 120]}},
        }
        for place in (60, 61)
    ]
    consortium.run(**asked[0])
    assert refusal(consortium.run, **asked[1]).code == "outcome_opened_before"
    consortium.open("from-61", **ANYWAY)
    consortium.hub.client.fit("from-61")
    layout = consortium.hub.client.manifest("from-60").layout
    first, second = (
        load_totals(stored, layout)[0].sums["outcomes"][0, layout.numbers[0].start]
        for (stored,) in consortium.hub.sql("SELECT totals FROM fits ORDER BY number")
    )
    assert 120 * (first - second) == pytest.approx(rows.age[60])


def test_the_same_column_under_another_name_or_with_merged_levels_is_still_the_same(consortium):
    names = consortium.add(40, 40, 40)
    consortium.run()
    sexes = {"sex": {"levels": ["woman", "man"]}}
    consortium.publish(name="again", outcome={"column": "dead", "levels": [0, 1]}, features=sexes)
    columns = {"dead": {"name": "died"}, "sex": {"levels": {"woman": "F", "man": "M"}}}
    for site in names:
        agent.send(
            consortium.folder / site, consortium.prepare(site, "again", columns=columns).envelope
        )
    assert refusal(consortium.open, "again").code == "outcome_opened_before"


def test_a_mistaken_analysis_that_was_never_opened_costs_nothing(consortium):
    consortium.add(40, 40, 40)
    consortium.contribute(consortium.publish())
    consortium.hub.client.publish(TRIAL | {"name": "mended"}, replaces="trial")
    consortium.contribute("mended")
    assert consortium.open("mended").people == 120
    assert refusal(consortium.open, "trial").code == "outcome_opened_before"


@pytest.mark.parametrize(
    ("sizes", "lacking"),
    [((50, 50), "3 sites in each arm"), ((500, 14, 14), "30 people outside the largest")],
)
def test_the_largest_site_cannot_subtract_itself_to_see_a_few(consortium, sizes, lacking):
    consortium.add(*sizes)
    assert lacking in str(refusal(consortium.run))
    assert consortium.hub.sql("SELECT * FROM locks") == []


def test_a_site_gives_an_outcome_to_one_trustee_until_it_has_withdrawn_in_time(consortium):
    site, *_ = consortium.add(40, 40, 40)
    other, home = trustee.offer(consortium.enrol("rival")), consortium.folder / site
    consortium.publish()
    consortium.publish(name="rivals", totals={"trustee": "rival", "releases": False})
    early = consortium.prepare(site, "rivals", trustee=other)
    consortium.contribute()
    assert "one trustee" in str(refusal(consortium.prepare, site, "rivals", trustee=other))
    assert "one trustee" in str(refusal(agent.send, home, early.envelope))
    assert not agent.withdraw(home, "trial").locked
    consortium.prepare(site, "rivals", trustee=other)

    consortium.contribute(sites=[site])
    consortium.open()
    assert agent.withdraw(home, "trial").locked
    assert "one trustee" in str(refusal(consortium.prepare, site, "rivals", trustee=other))
    overridden = consortium.prepare(site, "rivals", trustee=other, **ANYWAY)
    assert agent.send(home, overridden.envelope).kind == "contribution"


def test_a_first_release_would_undo_a_total_and_is_refused(consortium):
    names = consortium.add(40, 40, 40, 1)
    plain = consortium.publish(**SCORE | {"name": "plain", "totals": None})
    early = agent.prepare(consortium.folder / names[0], plain, consortium.file(names[0]))
    consortium.run(**SCORE)
    assert "no first release" in str(refusal(consortium.release, names[1], plain))
    assert "no first release" in str(
        refusal(agent.send, consortium.folder / names[0], early.envelope)
    )
    released = sum(
        40 * consortium.release(site, plain, **ANYWAY).release.values[0] for site in names[:3]
    )
    read = summed(consortium, "score") - released
    assert read == pytest.approx(consortium.rows[names[3]]["score"][0], abs=0.5)


def test_a_contribution_does_not_differ_from_the_sites_release_by_a_few(consortium):
    (site,) = consortium.add(80)
    consortium.publish(**WITH_RELEASES)
    consortium.release(site)
    consortium.rows[site] = consortium.rows[site][1:]
    assert "differ by 1 person" in str(refusal(consortium.prepare, site))
