"""Tokens, access by analysis, and a site's life after its enrolment."""

from dataclasses import replace
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.errors import AuthenticationError, ConflictError, ForbiddenError, NotFoundError
from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.keys import fingerprint
from metahunt_coordinator.membership import tokens
from metahunt_coordinator.store.tables import now
from tests.federation import TARGET, Signer, analysis, assert_problem

new_key = Ed25519PrivateKey.generate


@pytest.fixture
def site(hub):
    hub.client.publish(analysis())
    return hub.enrol("north")


def read_manifest(hub, token):
    return replace(hub, token=token).call("GET", "/v1/analyses/recovery/manifest")


def renew(site, envelope):
    return site.hub.http.post(f"/v1/sites/{site.name}/token", content=envelope)


def rotate(site, request):
    return site.hub.http.post(f"/v1/sites/{site.name}/key", json=request)


def test_tokens_expire_and_each_role_is_told_its_remedy(hub, site, monkeypatch):
    analyst = hub.client.issue_token("stats", days=30, analyses=["recovery"]).token
    lives = [
        (analyst, 30, "Ask the"),
        (site.token, 90, "renew it"),
        (hub.token, 365, "admin-token"),
    ]
    for token, days, remedy in lives:
        monkeypatch.setattr(tokens, "now", lambda days=days: now() + timedelta(days - 0.1))
        assert read_manifest(hub, token).status_code == 200
        monkeypatch.setattr(tokens, "now", lambda days=days: now() + timedelta(days + 0.1))
        assert_problem(read_manifest(hub, token), 401, "invalid_token", remedy)


def test_an_analyst_has_only_what_they_published_or_were_granted(hub):
    hub.populate(5)
    hub.client.fit("recovery")
    with hub.as_analyst("stats", analyses=[]) as analyst:
        analyst.publish(analysis(name="own"))
        assert [row.name for row in analyst.analyses()] == ["own"]
        with pytest.raises(ConflictError, match="new name"):
            analyst.publish(analysis())  # knowing an analysis's text is no way into it
        assert hub.client.grant_access("recovery", "stats").analysts == ["stats"]
        assert analyst.predict("recovery", TARGET).fit == analyst.status("recovery").latest_fit
        assert hub.client.remove_access("recovery", "stats").analysts == []
        with pytest.raises(ForbiddenError, match="--grant stats"):
            analyst.predict("recovery", TARGET)
    with pytest.raises(NotFoundError, match='named "sats"'):
        hub.client.grant_access("recovery", "sats")


def test_a_revoked_person_is_out_at_once_and_a_namesake_inherits_nothing(hub, site):
    with hub.as_analyst("stats") as analyst:
        analyst.status("recovery")
        for _ in range(2):
            hub.client.revoke_token("stats")
        with pytest.raises(AuthenticationError, match="revoked"):
            analyst.status("recovery")
    assert [row.name for row in hub.client.tokens()] == ["admin"]
    with hub.as_analyst("stats", analyses=[]) as namesake:
        assert namesake.analyses() == []


def test_a_name_keeps_its_role_and_a_refused_token_replaces_nothing(hub):
    second = hub.client.issue_token("deputy", role="admin").token
    for name in ("deputy", "admin"):
        with pytest.raises(ConflictError, match="name of an admin"):
            hub.client.issue_token(name)
    with pytest.raises(NotFoundError):
        hub.client.issue_token("deputy", role="admin", analyses=["absent"])
    assert replace(hub, token=second).call("GET", "/v1/tokens").status_code == 200


def test_a_renewal_can_be_repeated_but_an_old_one_cannot_be_replayed(hub, site):
    first, second = new_token(), new_token()
    answers = [renew(site, site.renewal(first)).json() for _ in range(2)]
    assert answers[0] == answers[1]
    assert [read_manifest(hub, t).status_code for t in (site.token, first)] == [401, 200]
    assert renew(site, site.renewal(second)).status_code == 200
    assert_problem(renew(site, site.renewal(first)), 409, "conflict", "used before")
    assert [read_manifest(hub, t).status_code for t in (first, second)] == [401, 200]


def test_a_renewal_serves_one_site_at_one_coordinator(hub, site):
    south = hub.enrol("south")
    assert_problem(renew(south, site.renewal("t")), 403, "forbidden", "only for itself")
    assert_problem(renew(site, site.renewal("t", site="south")), 403, "forbidden", "itself")
    elsewhere = site.renewal("t", coordinator="0" * 64)
    assert_problem(renew(site, elsewhere), 401, "wrong_coordinator", "another key")
    assert_problem(renew(site, site.renewal(hub.token)), 409, "conflict", "used before")
    assert_problem(renew(site, site.release()), 422, "wrong_payload_type", "renewal")


def test_a_rotation_can_be_repeated_and_ends_all_that_the_old_key_could_do(hub):
    hub.client.publish(analysis())
    code, old_key, key = hub.client.invite("north").code, new_key(), new_key()
    token = hub.post_enrolment(code, old_key).json()["token"]
    old = Signer(hub, "north", old_key, token)
    receipt, request = hub.upload(old.release()).content, old.rotation(key)
    for _ in range(2):
        assert rotate(old, request).json()["key_fingerprint"] == fingerprint(key.public_key())
    assert [entry.action for entry in hub.client.audit_log()].count("key_rotated") == 1

    assert read_manifest(hub, token).status_code == 401
    assert_problem(hub.post_enrolment(code, old_key), 401, "invalid_invite", "cancelled")
    for refused in (
        hub.upload(old.release(sequence=2)),
        hub.withdraw(old.withdrawal(2)),
        renew(old, old.renewal("t")),
        rotate(old, old.rotation(new_key())),
    ):
        assert_problem(refused, 401, "not_enrolled", "replaced")
    new = replace(old, key=key)
    assert hub.upload(new.release()).content == receipt
    new.rotate()
    assert_problem(rotate(old, request), 401, "not_enrolled", "replaced")


def test_a_rotation_needs_both_keys_and_a_key_of_its_own(hub, site):
    key, other = new_key(), site.rotation(new_key())
    unproven = site.rotation(key) | {"by_new_key": other["by_new_key"]}
    assert_problem(rotate(site, unproven), 401, "bad_signature", "another key")
    misnamed = site.rotation(key, old_key="0" * 64)
    assert_problem(rotate(site, misnamed), 422, "invalid_input", "name them both")
    for used in (site.key, hub.enrol("south").key):
        assert_problem(rotate(site, site.rotation(used)), 409, "already_enrolled", "before")
    assert hub.upload(site.release()).status_code == 201


def test_a_revoked_site_can_do_nothing_until_it_is_invited_again(hub, site):
    hub.upload(site.release())
    for _ in range(2):
        hub.client.revoke_site("north")
    assert read_manifest(hub, site.token).status_code == 401
    for refused in (
        hub.upload(site.release(sequence=2)),
        renew(site, site.renewal("t")),
        rotate(site, site.rotation(new_key())),
    ):
        assert_problem(refused, 403, "site_revoked", "new invite")
    assert hub.client.sites()[0].revoked_at is not None

    again = hub.enrol("north")
    assert (hub.client.sites()[0].revoked_at, hub.client.submissions("recovery")) == (None, [])
    # Its old receipt would claim that the release counts, and it does not.
    assert_problem(hub.upload(again.release()), 409, "sequence_conflict", "higher number")
    assert hub.upload(again.release(sequence=2)).status_code == 201


def test_revoking_cancels_an_invite_too(hub):
    code = hub.client.invite("north").code
    hub.client.revoke_site("north")
    assert_problem(hub.post_enrolment(code, new_key()), 401, "invalid_invite", "cancelled")
    entries = len(hub.client.audit_log())
    assert hub.call("DELETE", "/v1/sites/north").status_code == 204
    assert len(hub.client.audit_log()) == entries
    for unknown in ("nroth", "nort", "admin"):
        with pytest.raises(NotFoundError, match="enrolled or invited"):
            hub.client.revoke_site(unknown)
