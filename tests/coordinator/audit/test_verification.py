"""Bundles: an honest one, one edited by a stranger, and ones that a coordinator rigged."""

import base64
import json
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZipFile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metahunt.errors import InputError, TooLargeError
from metahunt.protocol.keys import digest, encode_public_key, fingerprint
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import Evidence, read_evidence
from metahunt_coordinator.fits import attempts, computing
from metahunt_coordinator.store import log
from metahunt_coordinator.store.tables import Submission
from tests.federation import analysis, rezip, site_content, start_hub

QUICK = {"method": "paper", "n_bases": 2}


@dataclass
class Consortium:
    """A stopped coordinator, its bundle, and what its sites know."""

    home: Path
    bundle: Path
    signers: list
    evidence: Evidence
    replaced: bytes


def evidence_of(hub, signers, receipts):
    roster = {site.name: {fingerprint(site.key.public_key())} for site in signers}
    named = {f"receipt-{number}.json": receipt for number, receipt in enumerate(receipts)}
    return Evidence(hub.client.coordinator().fingerprint, roster, named)


def export(hub, path, **options):
    hub.client.fit("recovery", **options)
    hub.client.export("recovery", path)
    return path


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    """Of eight sites, one has rotated its key and replaced its release, and one has withdrawn."""
    folder = tmp_path_factory.mktemp("honest")
    with start_hub(folder / "home") as hub:
        signers = hub.populate(8)
        hub.client.publish(analysis(name="confidential"))
        releases = [site.release(**site_content(n)) for n, site in enumerate(signers)]
        receipts = [hub.upload(envelope).content for envelope in releases]
        receipts.append(hub.upload(signers[0].rotate().release(sequence=2)).content)
        receipts.append(hub.withdraw(signers[7].withdrawal(2)).content)
        bundle = export(hub, folder / "bundle.zip", **QUICK)
        evidence = evidence_of(hub, signers, receipts)
    return Consortium(folder / "home", bundle, signers, evidence, releases[0])


@pytest.fixture
def rogue(honest, tmp_path):
    """The same coordinator, in the hands of someone who has its key and its database."""
    with start_hub(shutil.copytree(honest.home, tmp_path / "rogue")) as hub:
        yield hub


def read(bundle, file):
    with ZipFile(bundle) as zipped:
        return zipped.read(file)


def only_failure(bundle, evidence=None):
    (failure,) = verify(bundle, evidence).failures
    return failure


@pytest.mark.parametrize(
    "options",
    [
        {"quantile_alpha": 0.3, "grid_weights": list(range(8)), "random_state": 5},
        QUICK | {"conformal": "cv+", "evaluate": {"alpha": 0.3, "max_sites": 2}},
    ],
)
def test_a_fit_is_recomputed_from_its_bundle(hub, tmp_path, options):
    hub.populate(6)
    verdict = verify(export(hub, tmp_path / "bundle.zip", **options))
    assert (verdict.failures, verdict.recomputed) == ([], True)
    assert verdict.difference < 1e-9
    record = hub.client.record(verdict.fit)
    assert (record.seed, record.algorithm_version) == (options.get("random_state", 0), 1)
    assert record.manifest_digest == hub.client.status("recovery").manifest_digest
    assert [(row.site, row.release_digest) for row in record.submissions] == [
        (row.site, row.release_digest) for row in hub.client.submissions("recovery")
    ]
    assert verdict.digests["model"] == digest(read(tmp_path / "bundle.zip", "model.npz"))
    assert verdict.digests["log_head"] == record.log_head
    assert verdict.releases == {row.site: row.release_digest for row in record.submissions}


@pytest.mark.parametrize("options", [{}, QUICK], ids=["blend", "paper"])
@pytest.mark.parametrize(
    ("declared", "stated"),
    [({}, {}), ({"size": {"row_count": True}}, {"size": 200}), ({"beds": {}}, {"beds": 1})],
    ids=["none", "a row count", "a constant"],
)
def test_a_fit_that_uses_no_covariate_is_recomputed(tmp_path, declared, stated, options):
    with start_hub(tmp_path / "home") as hub:
        hub.client.publish(analysis(covariates=declared))
        for number in range(5):
            content = site_content(number) | {"covariates": stated}
            hub.upload(hub.enrol(f"site-{number}").release(**content)).raise_for_status()
        verdict = verify(export(hub, tmp_path / "bundle.zip", **options))
        assert hub.client.fit_status(verdict.fit).covariates == []
    assert (verdict.failures, verdict.recomputed) == ([], True)
    assert verdict.difference < 1e-9


def test_alone_a_bundle_shows_consistency_only_and_with_evidence_all(honest):
    alone, witnessed = verify(honest.bundle), verify(honest.bundle, honest.evidence)
    assert (alone.passed, alone.consistency_only, len(alone.unproven)) == (True, True, 3)
    assert (witnessed.passed, witnessed.consistency_only, witnessed.unproven) == (True, False, [])
    assert witnessed.notes == ['"site-07" withdrew before the fit, and is left out.']
    partial = replace(honest.evidence, receipts=dict(list(honest.evidence.receipts.items())[:6]))
    assert 'No receipt of "site-06", "site-07"' in verify(honest.bundle, partial).unproven[0]


def test_a_bundle_tells_nothing_of_other_analyses_and_holds_no_withdrawn_release(honest):
    with ZipFile(honest.bundle) as zipped:
        assert b"confidential" not in b"".join(map(zipped.read, zipped.namelist()))
        releases = [name for name in zipped.namelist() if name.startswith("submissions/")]
    assert sorted(releases) == [f"submissions/site-0{number}.json" for number in range(7)]


def test_dropping_or_altering_any_file_fails_by_its_name(honest):
    with ZipFile(honest.bundle) as zipped:
        files = set(zipped.namelist()) - {"bundle.json"}
    assert {file.partition("/")[0] for file in files} >= {"withdrawals", "rotations"}
    for file in files:
        content = bytearray(read(honest.bundle, file))
        content[content.find(b'"payload":"') + 20 if b"payload" in content else 60] ^= 1
        for change in (None, bytes(content)):
            assert only_failure(rezip(honest.bundle, {file: change})).startswith(file)


def test_an_added_edited_or_swapped_release_fails_by_its_name(honest):
    envelope = json.loads(read(honest.bundle, "submissions/site-03.json"))
    release = json.loads(base64.b64decode(envelope["payload"]))
    release["values"][0] += 1e-9
    envelope["payload"] = base64.b64encode(json.dumps(release).encode()).decode()
    cases = [
        ("submissions/site-03.json", json.dumps(envelope).encode(), "signature does not match"),
        ("submissions/extra.json", honest.replaced, "was added"),
        ("submissions/site-00.json", honest.replaced, "signature does not match"),
    ]
    for file, content, words in cases:
        failure = only_failure(rezip(honest.bundle, {file: content}))
        assert failure.startswith(file)
        assert words in failure


def test_the_log_cannot_be_cut_thinned_or_hidden(honest):
    lines = read(honest.bundle, "log.jsonl").splitlines()
    place = next(n for n, line in enumerate(lines) if b"release_accepted" in line)
    hidden = json.dumps(json.loads(lines[place]) | {"change": None}).encode()
    cases = {
        "does not end in the head": lines[:-1],
        f"lacks its entry {place + 1}": lines[:place] + lines[place + 1 :],
        "is withheld": [*lines[:place], hidden, *lines[place + 1 :]],
    }
    for words, kept in cases.items():
        assert words in only_failure(rezip(honest.bundle, {"log.jsonl": b"\n".join(kept)}))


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


def tilted(model, summary):
    predictor = replace(model.predictor, mixing=model.predictor.mixing * 1.01)
    return replace(model, predictor=predictor), summary


def narrowed(model, summary):
    """Intervals shrink if the predictor that saw every site stands in for the folds' own."""
    folds = [
        replace(fit, predictor=replace(model.predictor, training=fit.predictor.training))
        for fit in model.held_out
    ]
    return replace(model, held_out=folds), summary


def other_values(model, summary):
    return replace(
        model, sites=replace(model.sites, functions=np.flipud(model.sites.functions))
    ), summary


def flattered(model, summary):
    return model, summary.model_copy(update={"cv_error": {2: 0.0}})


def halved(model, summary):
    curve = {size: error / 2 for size, error in model.reconstruction_error.items()}
    return replace(model, reconstruction_error=curve), summary


def forging(**fields):
    return lambda model, summary: (replace(model, **fields), summary)


def forging_hunt(**fields):
    return lambda model, summary: (replace(model, hunt=replace(model.hunt, **fields)), summary)


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (tilted, "model.npz: It does not follow"),
        (narrowed, "model.npz: It does not follow"),
        (other_values, "model.npz: It holds other values"),
        (flattered, "result.json: Its cv_error does not follow"),
        (forging(weights=np.full((7, 2), 0.5)), "model.npz: It does not follow"),
        (forging(cv_error={2: 0.0}), "model.npz: Its cv_error"),
        (halved, "model.npz: Its reconstruction_error"),
        (forging(reconstruction_error={}), "model.npz: Its summary"),
        (forging(covariates_used=["beds"]), "model.npz: Its covariates"),
        (forging(shares={"mean": 1.0}), "model.npz: Its shares"),
        (forging_hunt(radius=99.0), "model.npz: Its radius"),
        (forging_hunt(selected=np.array([0, 0])), "model.npz: It does not follow"),
        (forging_hunt(mixing=np.full((2, 7), 1 / 7)), "model.npz: It does not follow"),
    ],
)
def test_a_rigged_result_fails_though_the_coordinator_signed_it(rogue, tmp_path, rig, words):
    compute = computing.compute
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(computing, "compute", lambda *given: rig(*compute(*given)))
        bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    assert only_failure(bundle).startswith(words)


def test_a_warning_that_was_removed_is_noted(honest, rogue, tmp_path):
    values = [25 * value for value in site_content(3)["values"]]
    rogue.upload(replace(honest.signers[3], hub=rogue).release(sequence=2, values=values))
    assert len(verify(export(rogue, tmp_path / "true.zip", **QUICK)).notes) == 1
    compute = computing.compute

    def silenced(*given):
        model, summary = compute(*given)
        return replace(model, warnings=[]), summary.model_copy(update={"warnings": []})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(computing, "compute", silenced)
        bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    assert 'bundle lacks: The values of "site-03" are over 10 times' in verify(bundle).notes[1]


def test_a_fit_of_another_algorithm_is_not_recomputed(rogue, tmp_path, monkeypatch):
    monkeypatch.setattr(attempts, "ALGORITHM_VERSION", 999)
    verdict = verify(export(rogue, tmp_path / "bundle.zip", **QUICK))
    assert (verdict.passed, verdict.recomputed) == (True, False)
    assert "not recomputed" in verdict.unproven[-1]


def test_a_bundle_survives_being_unzipped_and_zipped_with_its_folder(honest, tmp_path):
    shutil.unpack_archive(honest.bundle, tmp_path / "recovery")
    (tmp_path / "recovery/.DS_Store").write_text("litter")
    assert verify(Path(shutil.make_archive(tmp_path / "again", "zip", tmp_path, "recovery"))).passed


def test_what_is_no_bundle_or_too_large_is_refused_unread(honest, tmp_path):
    with ZipFile(
        bomb := shutil.copy(honest.bundle, tmp_path / "bomb.zip"), "a", ZIP_DEFLATED
    ) as zipped:
        zipped.writestr("padding", b"")
        zipped.getinfo("padding").file_size = 3 * 2**30
    with ZipFile(
        dense := shutil.copy(honest.bundle, tmp_path / "dense.zip"), "a", ZIP_BZIP2
    ) as zipped:
        zipped.writestr("padding", b"")
    twice = rezip(honest.bundle, {"./fit.json": b"{}"})
    header = json.loads(read(honest.bundle, "bundle.json")) | {"format": 3}
    cases = [
        (bomb, TooLargeError, "3 GiB unzipped, and the limit is 2"),
        (dense, InputError, "another compression"),
        (twice, InputError, "fit.json twice"),
        (rezip(honest.bundle, {"bundle.json": json.dumps(header)}), InputError, "has format 3"),
        (honest.home / "admin.token", InputError, "not a whole zip"),
        (tmp_path / "absent.zip", InputError, "No such file"),
    ]
    for path, kind, words in cases:
        with pytest.raises(kind, match=words):
            verify(path)


@given(st.data())
def test_no_damaged_byte_of_a_bundle_gives_a_traceback(honest, data):
    content = bytearray(honest.bundle.read_bytes())
    content[-data.draw(st.integers(1, 1200))] ^= data.draw(st.integers(1, 255))  # the zip's index
    (damaged := honest.bundle.with_name("damaged.zip")).write_bytes(content)
    with suppress(InputError):
        verdict = verify(damaged)
        assert verdict.failures or verdict.recomputed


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
