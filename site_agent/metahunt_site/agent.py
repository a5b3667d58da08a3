"""What a site does: enrol, prepare a release or a contribution, send, withdraw or decline."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from metahunt.errors import NotFoundError, PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt.protocol.documents.release import Receipt, Release, check_takes_releases
from metahunt.protocol.documents.totals import Contribution
from metahunt.protocol.keys import digest
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_site.config import Config, Recipe, home_config
from metahunt_site.contributing import (
    ContributionReview,
    PreparedContribution,
    check_contribution,
    check_still_allowed,
    prepare_contribution,
    renew_note,
)
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.contributions import Contributions
from metahunt_site.disclosure.ledger import Entry, Ledger
from metahunt_site.disclosure.policy import Policy, Verdict, check_override, enforce
from metahunt_site.home import Home
from metahunt_site.link.delivery import decline, deliver, own_document, withdraw
from metahunt_site.link.manifests import fetch, get_manifest, may_tell_of_overlap
from metahunt_site.link.membership import enrol, move, rotate_key

__all__ = [
    "ContributionReview",
    "Prepared",
    "PreparedContribution",
    "Review",
    "check",
    "check_contribution",
    "check_sendable",
    "decline",
    "enrol",
    "fetch",
    "move",
    "prepare",
    "prepare_contribution",
    "rotate_key",
    "send",
    "unsent",
    "withdraw",
]


@dataclass(frozen=True)
class Review:
    """`undrawn` names what a dry run cannot show: whatever awaits its private noise."""

    release: Release
    manifest: Manifest
    notes: list[Notice]
    verdicts: list[Verdict]
    model: str
    undrawn: list[str] = field(default_factory=list)

    @property
    def notices(self) -> list[Notice]:
        return self.notes


@dataclass(frozen=True, kw_only=True)
class Prepared(Review):
    """`envelope` is the signed `release`, byte for byte as `send` posts it."""

    envelope: bytes


def check(
    home: Path,
    analysis: str,
    data: Path | None = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    config: Config | None = None,
    override: str | None = None,
    **settings: Any,
) -> Review:
    """Return what `prepare` would sign, and record nothing.

    Private noise that has not been drawn is left out, since only the ledger may pay for it.
    """
    store = Home(home)
    manifest, manifest_digest = get_manifest(store, analysis, keep=False)
    settings |= {"data": data, "covariates": covariates}
    may_tell = may_tell_of_overlap(store, manifest, keep=False)
    answer = _answer(manifest, config or home_config(home), settings, Ledger(store), may_tell)
    answer = _judged(store, answer, analysis, manifest_digest, override)
    release = _numbered(store, answer, manifest, manifest_digest)
    undrawn = ["values", *answer.computed] if answer.policy.epsilon and not answer.is_repeat else []
    if undrawn:
        stated = {n: value for n, value in release.covariates.items() if n not in answer.computed}
        release = release.model_copy(update={"values": [], "covariates": stated, "profile": None})
    return Review(release, manifest, answer.notes, answer.verdicts, answer.model, undrawn)


def prepare(
    home: Path,
    analysis: str,
    data: Path | None = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    config: Config | None = None,
    override: str | None = None,
    unattended: bool = False,
    **settings: Any,
) -> Prepared:
    """Learn from `data`, sign the release and enter it in the ledger. Nothing is sent.

    `settings` are those of an analysis in site.toml, such as `learner` and `decimal`, and win
    over `config`, which by default is any site.toml in the home. `override` is the operator's
    reason to release people who differ only a little from those of an earlier release.
    """
    store = Home(home)
    manifest, manifest_digest = get_manifest(store, analysis)
    with store.locked():
        (ledger := Ledger(store)).key(create=True)
    settings |= {"data": data, "covariates": covariates}
    may_tell = may_tell_of_overlap(store, manifest)
    answer = _answer(manifest, config or home_config(home), settings, ledger, may_tell)
    with store.locked():
        answer = _judged(store, answer, analysis, manifest_digest, override)
        release = _numbered(store, answer, manifest, manifest_digest)
        # Ed25519 signs deterministically, so an unchanged release is unchanged bytes.
        envelope, path = release.sign(store.key()), store.release_file(analysis, release.sequence)
        release_digest = digest(own_document(store, envelope)[1])
        known = ledger.entries_of(release_digest)
        is_met = any(not answer.policy.stricter_than(entry.applied) for entry in known)
        if any(verdict.status == "overridden" for verdict in answer.verdicts):
            is_met = is_met and bool(known[0].override)
        if not (answer.is_repeat and is_there(path) and is_met):
            # The ledger comes first: a release that it does not know must never exist.
            ledger.record(answer, release, release_digest, override, unattended=unattended)
        write_atomically(path, envelope)
        if not store.membership().url:  # whoever has the file can send it
            store.mark_sent(analysis, release.sequence)
    reviewed = release, manifest, answer.notes, answer.verdicts, answer.model
    return Prepared(*reviewed, envelope=envelope)


def send(
    home: Path, envelope: bytes, *, unattended: bool = False, config: Config | None = None
) -> Receipt:
    """Post what this site signed, if its policy and its ledger still allow that.

    The policy is that of `config`, or of the home's site.toml. With neither, none has changed.
    """
    store = Home(home)
    document, payload = own_document(store, envelope)
    is_given, config = bool(config), config or home_config(home)
    if has_policy := is_given or bool(config.file):
        check_sendable(home, envelope, config)
    if not is_there(
        store.for_kind(document.kind).receipt_file(document.analysis, document.sequence)
    ):
        if isinstance(document, Contribution):
            check_still_allowed(store, document, config.policy if has_policy else None, unattended)
        elif isinstance(document, Release):
            _check_not_in_totals(store, digest(payload))
            renew_note(home, document.analysis, releasing=True, unattended=unattended)
    receipt = deliver(home, envelope, unattended=unattended)
    if isinstance(document, Contribution):
        renew_note(home, document.analysis, releasing=False, unattended=unattended)
    return receipt


def _check_not_in_totals(store: Home, release_digest: str) -> None:
    """A contribution may have left since the release was reviewed."""
    ledger = Ledger(store)
    for own in ledger.entries_of(release_digest)[:1] if Contributions(ledger).entries() else ():
        people = ledger.views(file) if (file := own.everyone or own.people) else None
        enforce(
            Contributions(ledger).first_release(own.analysis, own.outcomes, people, own.override)
        )


def unsent(
    home: Path, analysis: str, *, unattended_only: bool = False, config: Config | None = None
) -> Prepared:
    """Return the latest prepared release as it was reviewed, if it can still be sent."""
    store = Home(home)
    last = _latest_release(store, analysis)
    if last and last.sequence > store.last_received(analysis):
        envelope = read_bytes(store.release_file(analysis, last.sequence))
        manifest, manifest_digest = get_manifest(store, analysis)
        entries = Ledger(store).entries_of(digest(own_document(store, envelope)[1]))
        entries = [entry for entry in entries if entry.unattended or not unattended_only]
        if entries and last.manifest_digest == manifest_digest:
            check_sendable(home, envelope, config)
            notes, verdicts, model = entries[0].noted, entries[0].verdicts, entries[0].model
            return Prepared(last, manifest, notes, verdicts, model, envelope=envelope)
    raise NotFoundError(
        f'No release for "{analysis}" is waiting. `metahunt site status` shows what there is.'
    )


def check_sendable(home: Path, envelope: bytes, config: Config | None = None) -> None:
    """Refuse a release that has not left yet, if the policy has grown stricter since its review."""
    store = Home(home)
    release, payload = own_document(store, envelope)
    name = release.analysis
    if not isinstance(release, Release) or is_there(store.receipt_file(name, release.sequence)):
        return
    config = config or home_config(home)
    unmet = [_unmet(entry, config) for entry in Ledger(store).entries_of(digest(payload))]
    if settings := min(unmet, key=len, default=config.policy.stricter_than(Policy())):
        raise PolicyError(
            f'Release {release.sequence} for "{name}" was prepared before the site tightened '
            f"{quoted(settings)}, so it was not sent. Prepare it again, as `metahunt site submit` "
            "does."
        )


def _unmet(entry: Entry, config: Config) -> list[str]:
    # An operator's epsilon wins over the analysis's own, but never over the policy's.
    epsilon = config.analyses.get(entry.analysis, Recipe()).epsilon if entry.unattended else None
    return config.policy.tightened_by(PolicyRequest(epsilon=epsilon)).stricter_than(entry.applied)


def _answer(
    manifest: Manifest, config: Config, settings: dict[str, Any], ledger: Ledger, may_tell: bool
) -> Answer:
    from metahunt_site.data.answering import answer_by  # scikit-learn takes a second to load

    check_takes_releases(manifest)
    recipe = config.recipe(manifest.name).changed(**settings)
    answer = answer_by(manifest, recipe, config.policy, ledger.key(), ledger.is_too_close)
    if answer.profile and answer.profile.poor_overlap and not may_tell:
        return replace(answer, profile=answer.profile.model_copy(update={"poor_overlap": False}))
    return answer


def _judged(
    store: Home, answer: Answer, analysis: str, manifest_digest: str, override: str | None
) -> Answer:
    check_override(override)
    answer = (ledger := Ledger(store)).judged(answer, manifest_digest, override)
    everyone = answer.everyone or answer.people
    people = everyone.views if everyone else None
    in_totals = Contributions(ledger).first_release(analysis, answer.outcomes, people, override)
    answer = replace(answer, verdicts=answer.verdicts + in_totals)
    enforce(answer.verdicts, answer.notes)
    return answer


def _numbered(store: Home, answer: Answer, manifest: Manifest, manifest_digest: str) -> Release:
    """Return the latest release if it says the same, or else one with the next number."""
    release = Release(
        analysis=manifest.name,
        manifest_digest=manifest_digest,
        site=store.membership().site,
        sequence=store.last_number(manifest.name) + 1,
        values=answer.values,
        covariates=answer.covariates,
        errors=answer.errors,
        profile=answer.profile,
        hazards=answer.hazards,
        epsilon=answer.policy.epsilon if manifest.uncertainty else None,
    )
    release.check_against(manifest)  # the ledger must not record what the coordinator would refuse
    if latest := _latest_release(store, manifest.name):
        again = release.model_copy(update={"sequence": latest.sequence})
        return latest if again == latest else release
    return release


def _latest_release(store: Home, analysis: str) -> Release | None:
    """Return the last prepared release, unless an opt-out or a number used elsewhere ends it."""
    last = store.last_prepared(analysis)
    if last <= max(store.last_opt_out(analysis), store.taken(analysis)):
        return None
    release, _ = own_document(store, read_bytes(store.release_file(analysis, last)))
    return release if isinstance(release, Release) else None
