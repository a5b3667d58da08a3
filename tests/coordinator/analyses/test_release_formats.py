"""Releases with gaps, error curves and a profile, as a faulty or foreign agent might send them."""

import json

import pytest

from metahunt.protocol.analysis.grid import MOST_GRID_POINTS
from metahunt.protocol.documents.release import most_curves
from metahunt.protocol.envelope import seal
from metahunt.support.validation import MOST_JSON_VALUES
from metahunt_coordinator.settings import Settings
from tests.federation import analysis, assert_problem, site_content

VALUES, CURVE = [1.5] * 7 + [None], [0.25] * 7 + [0]
PROFILE = {
    "people": 100,
    "levels": {"sex": {"female": 60, "male": 40}},
    "numbers": {"age": {"mean": 50, "sd": 12}},
}
SOUND = {"values": VALUES, "errors": [CURVE] * 32, "profile": PROFILE}


@pytest.fixture
def upload(hub):
    """Publish, and return a function that signs any fields in any format and posts them."""

    def begin(**changes):
        digest, site = hub.client.publish(analysis(**changes)).manifest_digest, hub.enrol("north")
        head = {"analysis": "recovery", "manifest_digest": digest, "site": "north", "sequence": 1}

        def post(fields, version=2):
            payload = json.dumps(head | site_content(0) | fields).encode()
            kind = f"application/vnd.metahunt.release.v{version}+json"
            return hub.upload(seal(payload, kind, site.key))

        return post

    return begin


def sexes(**counts):
    return {"profile": PROFILE | {"levels": {"sex": counts}}}


def ages(mean, sd):
    return {"profile": PROFILE | {"numbers": {"age": {"mean": mean, "sd": sd}}}}


def test_bad_curves_gaps_and_profiles_are_refused_by_cause_and_nothing_is_stored(hub, upload):
    post = upload(uncertainty=True)
    before = hub.tables()
    cases = [
        ({"errors": [CURVE[1:]]}, "invalid_errors", "must each have 8 numbers"),
        ({"errors": [CURVE, [*CURVE, 0]]}, "invalid_errors", "must each have 8 numbers"),
        ({"errors": [[]]}, "invalid_errors", "must each have 8 numbers"),
        ({"errors": [CURVE] * 65}, "invalid_errors", "number 65, and this grid allows 64"),
        ({"errors": [[0.25] * 8]}, "invalid_errors", "not zero at a gap"),
        ({"errors": [[1e200] * 7 + [0]]}, "invalid_errors", "Check the units"),
        ({"errors": [[float("nan")] * 8]}, "invalid_document", "errors[0][0]"),
        ({"errors": [VALUES]}, "invalid_document", "errors[0][7]"),
        ({"errors": CURVE}, "invalid_document", "errors[0]"),
        ({"values": VALUES[1:]}, "wrong_value_count", "7 values"),
        ({"values": [None] * 8, "errors": [[0] * 8]}, "only_gaps", "only gaps"),
        ({"values": [None] * 8, "errors": []}, "only_gaps", "only gaps"),
        ({"errors": None}, "wrong_release_format", "needs `errors`"),
        ({"profile": None}, "wrong_release_format", "a `profile`"),
        ({"profile": PROFILE | {"people": 0}}, "invalid_document", "profile.people"),
        ({"profile": PROFILE | {"rows": []}}, "invalid_document", "profile.rows"),
        (sexes(female=-10, male=40), "invalid_document", "profile.levels.sex.female"),
        (sexes(female=110, male=0), "invalid_profile", "more people than the site has"),
        (sexes(female=60, male=60), "invalid_profile", "more people than the site has"),
        (sexes(female=100), "invalid_profile", "does not count the levels"),
        (sexes(female=60, male=40, other=0), "invalid_profile", "does not count the levels"),
        ({"profile": PROFILE | {"levels": {"age": {}}}}, "invalid_profile", '"age"'),
        (ages(91, 1), "invalid_profile", "that mean and sd"),
        (ages(50, 37), "invalid_profile", "that mean and sd"),
        (ages(50, -1), "invalid_document", "profile.numbers.age.sd"),
        (
            {"profile": PROFILE | {"numbers": {"sex": {"mean": 0, "sd": 1}}}},
            "invalid_profile",
            "no numeric feature",
        ),
        ({"epsilon": 3}, "invalid_profile", "only the noisy size"),
        ({"epsilon": 3, "errors": []}, "invalid_profile", "only the noisy size"),
    ]
    for changes, code, words in cases:
        assert_problem(post(SOUND | changes), 422, code, words)
    assert_problem(post({}, 1), 422, "wrong_release_format", "current agent")
    assert_problem(post(SOUND, 1), 422, "invalid_document", "fields of format 2")
    assert_problem(post(SOUND, 3), 422, "wrong_payload_type", "upgrade")
    assert hub.tables() == before
    assert post(SOUND).status_code == 201
    private = {"sequence": 2, "errors": [], "profile": {"people": 90}, "epsilon": 3}
    assert post(private).status_code == 201


@pytest.mark.parametrize("changes", [{}, {"policy": {"min_events": 5}}])
def test_an_analysis_without_uncertainty_takes_no_new_field(hub, upload, changes):
    post = upload(**changes)
    before = hub.tables()
    for new in ({"values": VALUES}, {"errors": []}, {"profile": PROFILE}, {"epsilon": 3}):
        assert_problem(post(new), 422, "wrong_release_format", "does not set `uncertainty`")
        assert_problem(post(new, 1), 422, "invalid_document", "fields of format 2")
    assert_problem(post({"errors": None}, 1), 422, "invalid_document", "not even as null")
    assert_problem(post({}), 422, "invalid_document", "fields of format 1")
    assert hub.tables() == before
    assert post({}, 1).status_code == 201


@pytest.mark.parametrize("points", [1, 15_625, 31_250, MOST_GRID_POINTS])
def test_the_largest_release_fits_in_a_request(points):
    """No number of four digits, and no value, is written longer than these."""
    numbers = points * most_curves(points)
    payload = numbers * len("-1234000000000000.0,") + points * len("-1.2345678901234567e-100,")
    assert payload * 4 / 3 < (Settings().most_body_mib - 1) * 2**20
    assert numbers + points < MOST_JSON_VALUES
