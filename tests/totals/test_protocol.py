"""Sites, a trustee and a coordinator, on both databases, and all that may go wrong between them."""

import base64
import json
import shutil
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pytest
from scipy import stats

from metahunt.errors import MetaHuntError
from metahunt.protocol.documents.totals import Opening, Selection
from metahunt.protocol.envelope import payload_digest
from metahunt.totals import masks
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_coordinator.backups import back_up, restore
from metahunt_coordinator.fits import totals
from metahunt_coordinator.home import open_home
from metahunt_coordinator.settings import Settings
from metahunt_site import agent, status, trustee
from metahunt_site.config import Config
from metahunt_site.data import summing
from metahunt_site.home import Home
from metahunt_site.link.uplink import Uplink
from metahunt_site.trustee.records import Records
from tests.federation import assert_problem, rezip, start_hub
from tests.totals.consortium import EFFECT, SECOND, TRIAL, WITH_RELEASES, Consortium


def code_of(work, *given, **options):
    with pytest.raises(MetaHuntError) as refused:
        work(*given, **options)
    return refused.value.code


def crude(rows):
    return rows.died[rows.arm == "new"].mean() - rows.died[rows.arm == "usual"].mean()


def selection_of(consortium, sites):
    digests = {
        site: payload_digest(consortium.sent(site).sign(Home(consortium.folder / site).key()))
        for site in sites
    }
    address = {
        "analysis": "trial",
        "manifest_digest": consortium.hub.client.status("trial").manifest_digest,
    }
    return Selection(**address, site="office", contributions=digests)


def test_a_trial_goes_from_contributions_to_a_verified_total_and_through_a_backup(
    tmp_path, new_database
):
    with start_hub(tmp_path / "hub", database_url=new_database()) as hub:
        consortium, client = Consortium(hub, tmp_path), hub.client
        names = consortium.add(60, 45, 20, 1)
        consortium.contribute(consortium.publish(features={}))
        assert "analysis close" in client.status("trial").totals.waiting_for
        assert {own.site: own.state for own in client.participants("trial")} == dict.fromkeys(
            names, "contributed"
        )
        assert code_of(client.fit, "trial") == "too_few_sites"
        assert code_of(trustee.open_totals, consortium.office, "trial") == "analysis_not_closed"
        assert consortium.open().sites == names
        assert client.fit("trial").totals.people == 126
        total, rows = client.total("trial", EFFECT), consortium.pooled()
        assert (total.estimate, total.events, total.sites) == (
            pytest.approx(crude(rows)),
            rows.died.sum(),
            4,
        )
        assert code_of(client.summary, "trial", EFFECT) == "too_few_sites"

        client.export("trial", tmp_path / "bundle.zip")
        for name in [*names, "office"]:
            status.export_receipts(tmp_path / name, tmp_path / "evidence")
        evidence = read_evidence(client.coordinator().fingerprint, *[[tmp_path / "evidence"]] * 2)
        verdict = verify(tmp_path / "bundle.zip", evidence)
        assert (verdict.failures, verdict.recomputed, list(verdict.contributions)) == (
            [],
            True,
            names,
        )
        assert len(verdict.unproven) == 1
        back_up(hub.home, hub.settings, tmp_path / "backup.zip")
    restore(
        tmp_path / "restored",
        Settings(database_url=(url := new_database())),
        tmp_path / "backup.zip",
    )
    with start_hub(tmp_path / "restored", database_url=url) as hub:
        hub.client.fit("trial")
        assert hub.client.total("trial", EFFECT).estimate == total.estimate


def test_with_all_that_either_party_stores_a_contribution_is_noise(consortium):
    site, *_ = consortium.add(1, 40, 40, 40)
    consortium.run(totals=TRIAL["totals"] | {"features": {"age": {"range": [0, 120]}}})
    sent, size = consortium.sent(site), consortium.hub.client.manifest("trial").layout.n_entries
    with open_home(consortium.hub.home) as coordinator:
        keys = {"coordinator": coordinator.sealing_key}
    keys["trustee"] = Records(Home(consortium.office)).identity().sealing_key
    own = {party: sent.mask(party, key, size) for party, key in keys.items()}
    assert masks.as_sums(masks.less(masks.from_bytes(sent.sums), *own.values())).max() == 1
    for party, other in (("coordinator", "trustee"), ("trustee", "coordinator")):
        rest = masks.less(masks.from_bytes(sent.sums), own[party])
        assert (
            stats.chisquare(np.bincount(rest.view(np.uint8).ravel(), minlength=256)).pvalue > 1e-6
        )
        assert code_of(sent.seed, other, keys[party]) == "invalid_seal"
        stored = b"".join(
            path.read_bytes()
            for path in (
                consortium.hub.home if party == "coordinator" else consortium.office
            ).rglob("*")
            if path.is_file()
        )
        for secret in (sent.seed(other, keys[other]), keys[other].private_bytes_raw()):
            assert secret not in stored
            assert base64.b64encode(secret)[:40] not in stored
    assert code_of(sent.read_note, keys["coordinator"], 2) == "invalid_seal"
    assert len({len(consortium.sent(name).model_dump_json()) for name in consortium.rows}) == 1


def test_the_same_rows_resend_the_stored_contribution_and_others_replace_it(consortium):
    site, *_ = consortium.add(30, 30, 30)
    consortium.contribute(consortium.publish())
    first = consortium.prepare(site)
    consortium.rows[site] = consortium.rows[site][::-1]
    assert (consortium.prepare(site).envelope, first.contribution.sequence) == (first.envelope, 1)
    consortium.rows[site] = consortium.rows[site][2:]
    consortium.contribute(sites=[site])
    assert (consortium.sent(site).sequence, consortium.open().people) == (2, 88)
    assert status.status(consortium.folder / site).analyses == {"trial": "contribution 2 accepted"}


def test_a_faulty_contribution_is_refused_and_nothing_is_stored(consortium):
    site, other = consortium.add(30, 30)
    consortium.publish()
    consortium.publish(**SECOND)
    consortium.publish(name="plain", totals=None)
    own, theirs = consortium.prepare(site), consortium.prepare(other).contribution
    plain = consortium.hub.client.status("plain").manifest_digest
    before = consortium.hub.tables()
    for changes, name, status_code, code in [
        ({"sums": own.contribution.sums[16:]}, "trial", 422, "wrong_length"),
        ({"note": b"short"}, "trial", 422, "wrong_length"),
        ({"coordinators_seed": theirs.coordinators_seed}, "trial", 422, "invalid_seal"),
        ({"drawn": 2}, "trial", 422, "invalid_seal"),
        ({}, "second", 422, "wrong_analysis"),
        ({"manifest_digest": plain}, "trial", 409, "stale_manifest"),
        ({"manifest_digest": plain, "analysis": "plain"}, "plain", 422, "no_totals"),
    ]:
        envelope = consortium.resigned(site, own.envelope, **changes)
        assert_problem(consortium.post("contributions", envelope, name), status_code, code, "")
    assert consortium.hub.tables() == before
    assert code_of(consortium.release, site) == "no_releases"


def test_a_fault_in_one_sites_signature_length_or_seal_leaves_out_only_that_site(
    consortium, tmp_path
):
    names = consortium.add(*[20] * 10)
    consortium.contribute(consortium.publish(features={}), names[1:])
    faulty = consortium.resigned(
        names[0], consortium.prepare(names[0]).envelope, trustees_seed=bytes(80)
    )
    assert consortium.post("contributions", faulty).status_code == 201
    stored = {name: consortium.prepare(name).envelope for name in names[1:4]}
    damaged = {
        names[1]: json.dumps(
            json.loads(stored[names[1]]) | {"payload": json.loads(stored[names[2]])["payload"]}
        ).encode(),
        names[2]: consortium.resigned(names[2], stored[names[2]], sums=b""),
    }
    for name, envelope in damaged.items():
        consortium.hub.sql(
            f"UPDATE contributions SET envelope = x'{envelope.hex()}' WHERE site = '{name}'"
        )
    for name in [*names[:3], *names[4:]]:
        status.export_receipts(tmp_path / name, tmp_path / "roster")
    opened = consortium.open(roster=tmp_path / "roster")
    reasons = ["does not unseal", "signature", "length", "roster"]
    assert [why in opened.left_out[name] for name, why in zip(names, reasons, strict=False)] == [
        True
    ] * 4
    consortium.hub.client.fit("trial")
    total = consortium.hub.client.total("trial", EFFECT)
    assert total.estimate == pytest.approx(crude(consortium.pooled(names[4:])))
    assert "left out 4 sites" in total.warnings[0]


def test_only_the_trustee_locks_and_opens_and_only_once(consortium):
    names, client = consortium.add(*[20] * 7), consortium.hub.client
    consortium.contribute(consortium.publish())
    client.configure("trial", closed=True)
    office, site = Home(consortium.office).key(), Home(consortium.folder / names[0])
    whole = selection_of(consortium, names)
    assert_problem(
        consortium.post("selection", selection_of(consortium, names[:3]).sign(office)),
        409,
        "too_few_sites",
        "most",
    )
    stolen = whole.model_copy(update={"site": names[0]}).sign(site.key())
    assert_problem(consortium.post("selection", stolen), 403, "forbidden", "Only the trustee")
    for token in (consortium.hub.token, site.membership().token):
        listing = consortium.hub.http.get(
            "/v1/analyses/trial/contributions", headers={"Authorization": f"Bearer {token}"}
        )
        assert listing.status_code == 403
    assert consortium.hub.sql("SELECT * FROM locks") == []

    with pytest.raises(KeyboardInterrupt):  # the operator stops after the lock
        consortium.open(confirm=lambda plan: isinstance(plan, trustee.Opened) and interrupt())
    before = consortium.hub.tables()
    second = selection_of(consortium, names[1:]).sign(office)
    assert_problem(consortium.post("selection", second), 409, "analysis_locked", "second set")
    assert code_of(client.configure, "trial", closed=False) == "analysis_locked"
    consortium.rows[names[0]] = consortium.rows[names[0]][1:]
    assert code_of(consortium.contribute, sites=names[:1]) == "analysis_locked"
    assert consortium.hub.tables() == before

    consortium.open()
    opening: Opening = Records(Home(consortium.office)).of("trial").opening
    before, other = consortium.hub.tables(), opening.model_copy
    for envelope, status_code, code in [
        (other(update={"site": names[0]}).sign(site.key()), 403, "forbidden"),
        (opening.sign(site.key()), 403, "forbidden"),
        (other(update={"masks": opening.masks[16:]}).sign(office), 422, "invalid_opening"),
        (
            other(update={"choice": replace(opening.choice, columns=[0, 999])}).sign(office),
            422,
            "invalid_opening",
        ),
        (other(update={"is_clustered": True}).sign(office), 409, "analysis_locked"),
    ]:
        assert_problem(consortium.post("opening", envelope), status_code, code, "")
    assert consortium.hub.tables() == before


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("step", ["select", "open_totals"])
@pytest.mark.parametrize("has_arrived", [False, True])
def test_a_crash_at_any_step_is_safe_to_repeat(consortium, monkeypatch, step, has_arrived):
    names, send = consortium.add(30, 30, 30, 30), getattr(Uplink, step)
    consortium.contribute(consortium.publish())
    with monkeypatch.context() as patch:
        patch.setattr(Uplink, step, lambda *given: interrupt(has_arrived and send(*given)))
        with pytest.raises(KeyboardInterrupt):
            consortium.open()
    if step == "select" and not has_arrived:  # nothing is locked yet, so this site gets out
        agent.withdraw(consortium.folder / names.pop(), "trial")
        assert code_of(consortium.open) == "stale_selection"
    else:
        assert agent.withdraw(consortium.folder / names[0], "trial").locked
    assert consortium.open().sites == consortium.open().sites == names
    actions = [entry.action for entry in consortium.hub.client.audit_log()]
    assert (actions.count("totals_locked"), actions.count("totals_opened")) == (1, 1)


def test_a_coordinator_that_forgets_its_lock_gets_no_second_set(consortium):
    names = consortium.add(30, 30, 30, 30)
    consortium.run()
    consortium.hub.sql("DELETE FROM locks")
    consortium.hub.sql("UPDATE contributions SET selected = false")
    agent.withdraw(consortium.folder / names[0], "trial")
    assert [code_of(consortium.open) for _ in range(2)] == ["stale_selection"] * 2
    assert consortium.hub.sql("SELECT * FROM locks") == []


def test_totals_stand_with_a_notice_when_a_site_withdraws_or_is_revoked(consortium, tmp_path):
    names, client = consortium.add(30, 30, 30, 30), consortium.hub.client
    consortium.run()
    before = client.total("trial", EFFECT)
    agent.withdraw(consortium.folder / names[0], "trial")
    client.revoke_site(names[1])
    for _ in range(2):
        after = client.total("trial", EFFECT)
        assert (after.estimate, after.warnings[0].code) == (before.estimate, "totals_stand")
        assert "2 sites have" in after.warnings[0]
        client.fit("trial")
    client.export("trial", tmp_path / "bundle.zip")
    verdict = verify(tmp_path / "bundle.zip")
    assert (verdict.failures, sum("stays in the totals" in own for own in verdict.notes)) == ([], 2)


@pytest.mark.parametrize("place", [4, -1])
def test_false_sums_give_no_answer(consortium, monkeypatch, place):
    """A false count stops the trustee, and any other false sum the fit."""
    names, honest = consortium.add(30, 30, 30), summing.sums_of
    consortium.contribute(consortium.publish(), names[1:])

    def false(*given):
        sums = honest(*given)
        sums[place] += 1e6
        return sums

    with monkeypatch.context() as patch:
        patch.setattr(summing, "sums_of", false)
        consortium.contribute(sites=names[:1])
    if place > 0:
        assert code_of(consortium.open) == "invalid_totals"
        assert consortium.hub.client.status("trial").totals.state == "locked"
    else:
        consortium.open()
        with pytest.raises(MetaHuntError, match="fail their checks"):
            consortium.hub.client.fit("trial")


def test_verify_finds_any_file_of_the_totals_changed_or_missing(consortium, tmp_path):
    consortium.add(30, 30, 30)
    consortium.run()
    consortium.hub.client.export("trial", bundle := tmp_path / "bundle.zip")
    with ZipFile(bundle) as zipped:
        other = zipped.read("contributions/site-1.json")
    for file in ("contributions/site-0.json", "selection.json", "opening.json", "totals.npz"):
        for content in (None, other):
            assert file in " ".join(verify(rezip(bundle, {file: content})).failures)
    assert not verify(rezip(bundle, {"contributions/stranger.json": other})).passed


@pytest.mark.parametrize("part", ["entries", "weights"])
def test_verify_catches_a_coordinator_that_signs_other_totals(
    consortium, tmp_path, monkeypatch, part
):
    def forged(own, own_masks):
        values = getattr(own, part)
        shifted = values * np.linspace(0.5, 1.5, values.shape[-1])
        return dump(replace(own, **{part: shifted}), own_masks)

    dump = totals.dump_totals
    monkeypatch.setattr(totals, "dump_totals", forged)
    consortium.add(60, 60, 60)
    consortium.run()
    consortium.hub.client.export("trial", tmp_path / "bundle.zip")
    (failure,) = verify(tmp_path / "bundle.zip").failures
    assert ("do not follow" if part == "entries" else "other answers") in failure


def test_a_site_contributes_only_to_a_trustee_that_it_names_and_on_its_own_terms(consortium):
    (site,) = consortium.add(30)
    consortium.publish()
    for given in ({"trustee": None}, {"trustee": "0" * 64}):
        with pytest.raises(MetaHuntError) as refused:
            consortium.prepare(site, **given)
        assert (refused.value.code, consortium.fingerprint in str(refused.value)) == (
            "unknown_trustee",
            False,
        )
    for policy in ({"min_sites": 4}, {"min_people": 31}, {"min_level": 11}, {"epsilon": 1}):
        assert code_of(consortium.prepare, site, config=Config(policy=policy)) == "policy_refusal"
    listed = Config(policy={"trustees": [consortium.fingerprint.upper()]})
    prepared = consortium.prepare(site, trustee=None, config=listed)
    stricter = Config(policy={"min_sites": 4})
    assert (
        code_of(agent.send, consortium.folder / site, prepared.envelope, config=stricter)
        == "policy_refusal"
    )
    consortium.publish(name="lax", policy={"min_level": 2})
    assert code_of(consortium.prepare, site, "lax") == "policy_refusal"
    consortium.rows[site]["id"] = np.arange(30) // 2
    assert code_of(consortium.prepare, site, id="id") == "policy_refusal"
    assert consortium.hub.sql("SELECT * FROM contributions") == []


def test_a_trustee_keeps_its_fingerprint_through_a_rotation_and_says_what_to_do_without_its_key(
    consortium,
):
    consortium.add(30, 30, 30)
    consortium.contribute(consortium.publish())
    agent.rotate_key(consortium.office)
    assert trustee.offer(consortium.office) == consortium.fingerprint
    shutil.move(consortium.office / "trustee", consortium.folder / "backup")
    assert code_of(consortium.open) == "no_trustee"
    assert trustee.offer(consortium.office) != consortium.fingerprint
    with pytest.raises(MetaHuntError, match="restore the home's folder"):
        consortium.open()
    shutil.copytree(consortium.folder / "backup", consortium.office / "trustee", dirs_exist_ok=True)
    assert consortium.open().people == 90


UNPUBLISHABLE = {
    "cate": {
        "estimand": "cate",
        "treatment": {"column": "arm", "treated": "new", "control": "usual"},
    },
    "policy.epsilon": {"policy": {"epsilon": 1}},
    '`range` for the outcome and "pulse"': {
        "outcome": {"column": "y"},
        "confounders": {"pulse": {}},
    },
    "each column once": {
        "confounders": {"age": {"range": [0, 99]}, "band": {"column": "age", "cuts": [50]}}
    },
    "stands twice": {"totals": {"trustee": "office", "features": {"sex": {"levels": ["F", "M"]}}}},
    r"no \[grid\]": {"grid": {"size": 10}},
    "the limit is 500,000": {"confounders": {f"c{n}": {"range": [0, 1]} for n in range(80)}},
    "trustee offer": {"totals": {"trustee": "nobody"}},
}


def test_publishing_refuses_what_totals_cannot_serve(consortium):
    for words, changes in UNPUBLISHABLE.items():
        with pytest.raises(MetaHuntError, match=words):
            consortium.publish(**changes)
    assert consortium.hub.client.analyses() == []


def test_a_fit_from_before_the_opening_says_that_it_lacks_the_totals(consortium, tmp_path):
    client = consortium.hub.client
    consortium.publish(**WITH_RELEASES)
    for site in consortium.add(*[70] * 5):
        consortium.release(site)
    consortium.contribute()
    early = client.fit("trial")
    assert code_of(client.total, "trial", EFFECT) == "totals_not_open"
    client.configure("trial", refit=True)
    consortium.open()
    assert "lacks the totals" in client.fit_status(early.id).out_of_date[0]
    later = client.wait(client.fits("trial")[0].id)
    assert client.total("trial", EFFECT).fit == client.summary("trial", EFFECT).fit == later.id
    for fit in (early, later):
        client.export("trial", tmp_path / "bundle.zip", fit.id)
        verdict = verify(tmp_path / "bundle.zip")
        assert (verdict.failures, verdict.recomputed, len(verdict.contributions)) == (
            [],
            True,
            5 * (fit is later),
        )


def test_a_total_repeats_the_doubt_about_a_site_whose_release_looks_wrong(consortium):
    *_, wrong = consortium.add(*[60] * 6)
    consortium.rows[wrong]["score"] /= 100
    consortium.publish(**SECOND, totals={"trustee": "office"}, features={})
    for site in consortium.rows:
        consortium.release(site, "second")
    consortium.contribute("second")
    consortium.open("second")
    consortium.hub.client.fit("second")
    (doubt,) = consortium.hub.client.total("second", EFFECT).warnings
    assert (wrong in doubt, "the totals have that fault too" in doubt) == (True, True)
