import json
from hashlib import sha256

import pytest

from metahunt.errors import VerificationError
from metahunt.protocol.documents.release import Receipt
from metahunt.protocol.keys import decode_public_key
from tests.federation import analysis


def test_every_change_enters_the_log_and_nothing_else_does(hub):
    def logged(change):
        """Return the actions that `change` logs, which must be some if it alters any table."""
        count, before = len(hub.client.audit_log()), hub.tables()
        change()
        actions = [entry.action for entry in hub.client.audit_log()[count:]]
        assert bool(actions) == (before != hub.tables())
        return " ".join(actions)

    client, (site, other, *_) = hub.client, hub.populate(5)
    steps = [
        (lambda: client.publish(analysis(name="second")), "analysis_published"),
        (lambda: client.publish(analysis(name="second")), ""),
        (lambda: hub.enrol("north"), "site_invited site_enrolled token_issued"),
        (lambda: client.issue_token("stats", analyses=["second"]), "token_issued access_granted"),
        (lambda: client.remove_access("second", "stats"), "access_removed"),
        (lambda: client.revoke_token("stats"), "token_revoked"),
        (lambda: hub.upload(site.release(sequence=2)), "release_accepted"),
        (lambda: hub.upload(site.release(sequence=2)), ""),
        (lambda: hub.upload(site.release(sequence=1)), ""),
        (lambda: client.fit("recovery", method="paper"), "fit_requested fit_started fit_finished"),
        (
            lambda: hub.http.post("/v1/sites/site-00/token", content=site.renewal("t")),
            "token_issued",
        ),
        (lambda: hub.withdraw(site.withdrawal(3)), "release_withdrawn"),
        (site.rotate, "key_rotated"),
        (lambda: client.revoke_site(other.name), "site_revoked"),
        (
            lambda: client.configure("recovery", closed=True, refit=True),
            "analysis_closed refit_set",
        ),
        (lambda: client.configure("recovery", closed=True), ""),
    ]
    assert [logged(change) for change, _ in steps] == [actions for _, actions in steps]


def test_the_chain_is_as_the_protocol_says_and_a_receipt_carries_its_head(hub):
    (site,) = hub.populate(1)
    key = decode_public_key(hub.client.coordinator().public_key)
    receipt = Receipt.verified(hub.upload(site.release(sequence=2)).content, key)
    head, entries = "0" * 64, hub.call("GET", "/v1/audit").json()["items"]
    for index, entry in enumerate(entries, start=1):
        change = sha256(entry["change"].encode()).hexdigest()
        head = sha256(f"{head} {index} {entry['scope']} {change}".encode()).hexdigest()
    assert (receipt.log_index, receipt.log_head) == (len(entries), head)
    last = json.loads(entries[-1]["change"])
    assert (last["actor"], last["details"]["digest"]) == ("site:site-00", receipt.release_digest)

    page = hub.call(
        "GET", "/v1/audit", params={"newest_first": True, "after": 4, "limit": 2}
    ).json()
    assert ([entry["index"] for entry in page["items"]], page["next"]) == ([3, 2], "2")


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (
            "UPDATE audit_log SET change = replace(change, 'site-00', 'site-09')",
            "Entry 4 .* altered",
        ),
        ("DELETE FROM audit_log WHERE position = 3", "lacks its entry 3"),
    ],
)
def test_reading_the_log_finds_an_edit(hub, statement, words):
    hub.populate(1)
    hub.sql(statement)
    with pytest.raises(VerificationError, match=words):
        hub.client.audit_log()
