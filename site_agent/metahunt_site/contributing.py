"""The steps of a contribution: checking it, preparing it, and keeping its note true."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from metahunt.errors import NotFoundError, PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt.protocol.documents.release import Numbered
from metahunt.protocol.documents.totals import Contribution, trustee_of
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.support.notices import Notice
from metahunt_site.config import Config, home_config
from metahunt_site.disclosure.answer import Summed
from metahunt_site.disclosure.contributions import Contributed, Contributions
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.disclosure.policy import Policy, Verdict, check_override, enforce
from metahunt_site.disclosure.rules import terms_verdicts
from metahunt_site.home import Home
from metahunt_site.link.delivery import deliver, own_document
from metahunt_site.link.manifests import get_manifest


@dataclass(frozen=True)
class ContributionReview:
    """`trustee` is a fingerprint, and `people` counts the site's in each arm."""

    manifest: Manifest
    trustee: str
    people: list[int]
    notes: list[Notice]
    verdicts: list[Verdict]

    @property
    def notices(self) -> list[Notice]:
        return self.notes


@dataclass(frozen=True, kw_only=True)
class PreparedContribution(ContributionReview):
    """`envelope` is the signed `contribution`, byte for byte as `send` posts it."""

    contribution: Contribution
    envelope: bytes


def check_contribution(
    home: Path,
    analysis: str,
    data: Path | None = None,
    *,
    trustee: str | None = None,
    config: Config | None = None,
    override: str | None = None,
    **settings: Any,
) -> ContributionReview:
    """Return what `prepare_contribution` would find, and record nothing."""
    store = Home(home)
    manifest, _ = get_manifest(store, analysis, keep=False)
    summed, named = _summed(store, manifest, config, trustee, settings | {"data": data})
    summed = _judged(store, summed, named, override)
    return ContributionReview(manifest, named, summed.by_arm, summed.notes, summed.verdicts)


def prepare_contribution(
    home: Path,
    analysis: str,
    data: Path | None = None,
    *,
    trustee: str | None = None,
    config: Config | None = None,
    override: str | None = None,
    unattended: bool = False,
    with_release: bool = False,
    **settings: Any,
) -> PreparedContribution:
    """Sum `data`, mask and sign the sums, and enter them in the ledger. Nothing is sent.

    `trustee` is the fingerprint that the trustee told you, unless the policy lists it.
    `with_release` says that a release of this outcome goes with it. The rest is as in `prepare`.
    The same rows give the contribution that is stored.
    """
    store = Home(home, of_totals=True)
    manifest, manifest_digest = get_manifest(store, analysis)
    with store.locked():
        (ledger := Ledger(Home(home))).key(create=True)
    summed, named = _summed(store, manifest, config, trustee, settings | {"data": data})
    with store.locked():
        summed, records = _judged(store, summed, named, override), Contributions(ledger)
        address = Numbered(
            analysis=analysis,
            manifest_digest=manifest_digest,
            site=store.membership().site,
            sequence=store.last_number(analysis) + 1,
        )
        has_released, entry = (
            with_release
            or records.has_released(
                summed.outcomes, summed.people.views if summed.people else None
            ),
            records.latest(analysis),
        )
        new = records.entry_for(summed, address, named, override, unattended)
        if entry is None or entry.fingerprint != new.fingerprint:
            (entry := new).note = replace(new.note, has_released=has_released)
            _store(records, entry, Contribution.of(address, manifest, summed.sums, entry.note))
        elif new.override and not entry.override:
            records.record(entry := entry.model_copy(update=new.model_dump(include={"override"})))
        if has_released != entry.note.has_released:
            entry = _renewed(records, entry, has_released)
        if not store.membership().url:  # whoever has the file can send it
            store.mark_sent(analysis, entry.sequence)
        return _as_prepared(store, manifest, entry)


def unsent_contribution(
    home: Path, analysis: str, *, unattended_only: bool = False
) -> PreparedContribution:
    store = Home(home, of_totals=True)
    entry = Contributions(Ledger(Home(home))).latest(analysis)
    is_waiting = entry and entry.sequence > store.last_received(analysis)
    if not (entry and is_waiting and (entry.unattended or not unattended_only)):
        raise NotFoundError(f'No contribution for "{analysis}" is waiting.')
    return _as_prepared(store, get_manifest(store, analysis)[0], entry)


def is_named(manifest: Manifest, trustee: str | None, policy: Policy) -> bool:
    """Say if the operator, or else the policy, has named a trustee for this analysis."""
    return bool(trustee) or (bool(manifest.totals) and trustee_of(manifest)[1] in policy.trustees)


def check_still_allowed(
    store: Home, contribution: Contribution, policy: Policy | None, unattended: bool
) -> None:
    """The policy may have changed since the review, and other contributions may have left."""
    records, name = Contributions(Ledger(store)), contribution.analysis
    if (entry := records.entry(name, contribution.sequence)) is None:
        raise PolicyError(
            f'The ledger does not have this contribution for "{name}". Prepare it again.'
        )
    if policy:
        manifest, _ = get_manifest(store, name, even_if_replaced=True)
        check_trustee(manifest, None if unattended else entry.trustee, policy)
        enforce(terms_verdicts(manifest, policy), to="contribute")
    people = records.ledger.views(entry.people)
    enforce(
        records.one_trustee(entry.outcomes, people, entry.trustee, entry.override), to="contribute"
    )


def renew_note(home: Path, analysis: str, *, releasing: bool, unattended: bool) -> None:
    """Tell the trustee of a release that has left, or is about to, if the sent note denies it."""
    records = Contributions(Ledger(Home(home)))
    store = records.home
    with store.locked():
        sent = store.last_sent(analysis)
        entry = records.entry(analysis, sent) if sent > store.last_opt_out(analysis) else None
        if entry is None:
            return
        if not (
            releasing or records.has_released(entry.outcomes, records.ledger.views(entry.people))
        ):
            return
        if not entry.note.has_released:
            entry = _renewed(records, entry, True)
        elif is_there(store.receipt_file(analysis, sent)):
            return
    deliver(home, read_bytes(store.release_file(analysis, entry.sequence)), unattended=unattended)


def _summed(
    store: Home,
    manifest: Manifest,
    config: Config | None,
    trustee: str | None,
    settings: Mapping[str, Any],
) -> tuple[Summed, str]:
    from metahunt_site.data.summing import sums_by  # scikit-learn takes a second to load

    config = config or home_config(store.path)
    recipe = config.recipe(manifest.name).changed(**settings)
    named = check_trustee(manifest, trustee, config.policy)
    policy = config.policy.tightened_by(PolicyRequest(epsilon=recipe.epsilon))
    enforce(terms := terms_verdicts(manifest, policy), to="contribute")
    policy = policy.tightened_by(manifest.policy)
    summed = sums_by(manifest, recipe, policy, Ledger(Home(store.path)).key())
    return replace(summed, verdicts=terms + summed.verdicts), named


def check_trustee(manifest: Manifest, given: str | None, policy: Policy) -> str:
    """The message never gives the fingerprint, or an operator would copy the coordinator's word."""
    offer, fingerprint = trustee_of(manifest)
    if fingerprint in (["".join(given.split()).lower()] if given else policy.trustees):
        return fingerprint
    fault = "has another fingerprint than the one given" if given else "is not named by this site"
    raise PolicyError(
        f'The trustee of "{manifest.name}", "{offer.site}", {fault}, so nothing was sent. Ask the '
        "trustee itself for its fingerprint, and not the coordinator. Name it as `trustee`, or "
        "under `trustees` in the policy.",
        code="unknown_trustee",
    )


def _judged(store: Home, summed: Summed, trustee: str, override: str | None) -> Summed:
    check_override(override)
    summed = Contributions(Ledger(Home(store.path))).judged(summed, trustee, override)
    enforce(summed.verdicts, summed.notes, "contribute")
    return summed


def _renewed(records: Contributions, entry: Contributed, has_released: bool) -> Contributed:
    store, note = records.home, replace(entry.note, has_released=has_released)
    manifest, _ = get_manifest(store, entry.analysis, even_if_replaced=True)
    sequence = store.last_number(entry.analysis) + 1
    earlier = _as_prepared(store, manifest, entry).contribution
    entry = entry.model_copy(update={"sequence": sequence, "note": note})
    _store(records, entry, earlier.renewed(sequence, manifest, note))
    return entry


def _store(records: Contributions, entry: Contributed, contribution: Contribution) -> None:
    # The ledger comes first: a contribution that it does not know must never exist.
    records.record(entry)
    path = records.home.release_file(entry.analysis, entry.sequence)
    write_atomically(path, contribution.sign(records.home.key()))


def _as_prepared(store: Home, manifest: Manifest, entry: Contributed) -> PreparedContribution:
    envelope = read_bytes(store.release_file(entry.analysis, entry.sequence))
    contribution, _ = own_document(store, envelope)
    assert isinstance(contribution, Contribution)
    notes = [own.notice for own in entry.notices]
    reviewed = manifest, entry.trustee, entry.note.people, notes, entry.verdicts
    return PreparedContribution(*reviewed, contribution=contribution, envelope=envelope)
