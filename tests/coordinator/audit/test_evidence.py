"""Catching a coordinator that invents or omits a site, with what the sites know."""

import shutil
from dataclasses import replace

import pytest

from metahunt.errors import InputError
from metahunt.protocol.keys import encode_public_key, fingerprint
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_coordinator.store import log
from metahunt_coordinator.store.tables import Submission
from tests.coordinator.audit.bundles import (
    QUICK,
    export,
    only_failure,
)
from tests.federation import site_content, start_hub

pytestmark = pytest.mark.slow


def test_alone_a_bundle_shows_consistency_only_and_with_evidence_all(honest):
    alone, witnessed = verify(honest.bundle), verify(honest.bundle, honest.evidence)
    assert (alone.passed, alone.consistency_only, len(alone.unproven)) == (True, True, 3)
    assert (witnessed.passed, witnessed.consistency_only, witnessed.unproven) == (True, False, [])
    assert witnessed.notes == ['"site-07" withdrew before the fit, and is left out.']
    partial = replace(honest.evidence, receipts=dict(list(honest.evidence.receipts.items())[:6]))
    assert 'No receipt of "site-06", "site-07"' in verify(honest.bundle, partial).unproven[0]


def test_a_bundle_of_another_coordinator_is_caught_by_the_key(honest):
    wrong = replace(honest.evidence, coordinator="0" * 64)
    assert "not with the coordinator's" in only_failure(honest.bundle, wrong)


def test_an_invented_site_or_key_is_caught_by_the_roster(honest, rogue, tmp_path):
    rogue.upload(rogue.enrol("phantom").release(**site_content(9)))
    rogue.upload(rogue.enrol("site-01", replace_key=True).rotate().release(sequence=2))
    rogue.withdraw(rogue.enrol("site-02", replace_key=True).withdrawal(2))
    bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    assert verify(bundle).passed
    phantom, release, withdrawal = verify(bundle, honest.evidence).failures
    assert '"phantom", which is not on the roster' in phantom
    assert 'release of "site-01" is signed with the key' in release
    assert 'withdrawal of "site-02" is signed with the key' in withdrawal


@pytest.mark.parametrize("padding", [0, 5], ids=["shorter log", "rewritten log"])
def test_an_omitted_site_is_caught_by_its_receipt(honest, rogue, tmp_path, padding):
    with start_hub(shutil.copytree(honest.home, tmp_path / "shown to the site")) as front:
        receipt = front.upload(front.enrol("unwelcome").release()).content
    for _ in range(padding):
        rogue.client.invite("padding")
    bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    assert verify(bundle, honest.evidence).passed
    evidence = replace(honest.evidence, receipts={"receipt.json": receipt})
    assert 'gave "unwelcome" this receipt' in only_failure(bundle, evidence)
    # An honest bundle from before that receipt is not blamed, and not fully cleared either.
    earlier = verify(honest.bundle, evidence)
    assert earlier.passed
    assert '"unwelcome" is newer than the bundle' in earlier.unproven[0]


@pytest.mark.parametrize("lie", ["site", "sequence"])
def test_a_release_logged_as_another_is_caught_by_its_receipt(honest, rogue, tmp_path, lie):
    victim, ghost, record = rogue.enrol("victim"), rogue.enrol("ghost"), log.record

    def misfiled(session, about, actor, action, subject, **details):
        if lie == "site":
            subject, details["key"] = "ghost", fingerprint(ghost.key.public_key())
        else:
            details["sequence"] = 1
        return record(session, about, actor, action, subject, **details)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(log, "record", misfiled)
        receipt = rogue.upload(victim.release(sequence=2)).content
    rogue.sql("UPDATE submissions SET standing = 'replaced' WHERE site = 'victim'")
    leaver = ghost if lie == "site" else victim
    rogue.withdraw(leaver.withdrawal(3)).raise_for_status()
    bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    (gap,) = verify(bundle, honest.evidence).unproven
    assert gap.startswith(f'"{leaver.name}" withdrew and is not on the roster')
    evidence = replace(honest.evidence, receipts={"receipt.json": receipt})
    assert 'gave "victim" this receipt for its release' in only_failure(bundle, evidence)


def test_a_site_that_withdrew_is_not_said_to_be_left_out_by_an_admin(honest, rogue, tmp_path):
    rogue.client.revoke_site("site-07")
    verdict = verify(export(rogue, tmp_path / "bundle.zip", **QUICK), honest.evidence)
    assert (verdict.passed, verdict.unproven) == (True, [])
    assert verdict.notes == ['"site-07" withdrew before the fit, and is left out.']


def test_a_fit_that_skips_a_logged_release_fails_without_any_evidence(rogue, tmp_path, monkeypatch):
    current = publishing.current_submissions
    monkeypatch.setattr(
        publishing,
        "current_submissions",
        lambda name: current(name).where(Submission.site != "site-04"),
    )
    failure = only_failure(export(rogue, tmp_path / "bundle.zip", **QUICK))
    assert failure == 'The fit leaves out the current release of "site-04".'


def test_leaving_out_by_revocation_is_said_and_a_later_withdrawal_is_noted(honest, rogue, tmp_path):
    rogue.client.revoke_site("site-04")
    rogue.client.fit("recovery", **QUICK)
    rogue.withdraw(replace(honest.signers[5], hub=rogue).withdrawal(2))
    rogue.client.export("recovery", tmp_path / "bundle.zip")
    verdict = verify(tmp_path / "bundle.zip", honest.evidence)
    assert verdict.passed
    assert '"site-04" is left out because an admin revoked it' in verdict.unproven[0]
    assert '"site-05" withdrew after the fit' in verdict.notes[-1]


def test_a_roster_takes_fingerprints_and_public_keys_as_a_spreadsheet_saves_them(honest, tmp_path):
    one, other = (site.key.public_key() for site in honest.signers[:2])
    rows = [
        "Our sites",
        "Site;Key ",
        f"007;{fingerprint(one).upper()}",
        f" 007;{encode_public_key(other)}",
    ]
    (roster := tmp_path / "roster.csv").write_text("\r\n".join(rows), "utf-16")
    assert read_evidence(None, [roster], []).roster == {
        "007": {fingerprint(one), fingerprint(other)}
    }
    for row, words in (("north,abc", "this is not a key"), (f"Nørth,{'0' * 64}", "no site can")):
        roster.write_text(f"site,key\n{row}\n", "utf-8")
        with pytest.raises(InputError, match=f"line 2: {words}"):
            read_evidence(None, [roster], [])
