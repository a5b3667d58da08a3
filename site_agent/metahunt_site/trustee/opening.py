"""Opening totals. Each step is recorded before it is sent, so any can be repeated after a crash."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from metahunt.answers.totals.closed import what_is_closed
from metahunt.errors import ConflictError, ForbiddenError, PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.totals import Opening, Selection, trustee_of
from metahunt.protocol.envelope import payload_digest
from metahunt.support.notices import Notice
from metahunt.tables.formats.header import loose_key
from metahunt.totals import closing, masks, opened, sites
from metahunt.totals.choice import entries_of
from metahunt_site.disclosure.policy import check_override
from metahunt_site.home import Home
from metahunt_site.link.manifests import get_manifest
from metahunt_site.link.membership import connect, with_token
from metahunt_site.trustee import selecting
from metahunt_site.trustee.offering import identity_of, lost_key
from metahunt_site.trustee.records import Record, Records

# With these the coordinator says that it has locked nothing.
_NOT_LOCKED = ("stale_selection", "analysis_not_closed", "too_few_sites")


@dataclass(frozen=True)
class Plan:
    """The sites that the totals would rest on. `left_out` gives the reason for each other one.

    `set_aside` has the findings that only an override lets pass.
    """

    analysis: str
    sites: list[str]
    people: int
    left_out: dict[str, str]
    set_aside: list[str]


@dataclass(frozen=True)
class Opened(Plan):
    """`closed` says what stays closed, which is only known once the analysis is locked."""

    closed: list[Notice]


def open_totals(
    home: Path,
    analysis: str,
    *,
    roster: Path | None = None,
    accept_loss: bool = False,
    override: str | None = None,
    confirm: Callable[[Plan], object] = lambda _: None,
) -> Opened:
    """Choose the sites, lock the analysis, and open the entries that rest on enough people.

    `roster` is a table of the sites' keys, or a folder of such. `accept_loss` lets the rules leave
    out over 5% of the people. `override` is a reason to set aside the rules on earlier totals.
    `confirm` is given a `Plan` before the lock, and what would be `Opened` after it, and may raise.
    """
    check_override(override)
    store = Home(Path(home))
    records, (manifest, manifest_digest) = Records(store), _entrusted(store, analysis)
    with store.locked():
        if (record := records.of(analysis)) is None:
            record = _choose(records, manifest, manifest_digest, roster, accept_loss, override)
            _judge(records, record, manifest, override)
            confirm(_plan(record))
            records.save(record)
        if record.selection.manifest_digest != manifest_digest:
            raise ConflictError(
                f'This trustee has chosen sites for another analysis named "{analysis}". Ask the '
                "analyst to publish this one under a new name.",
                code="analysis_locked",
            )
        # A restored coordinator may have forgotten the lock, so it is always sent.
        selection_digest, share = _lock(records, record)
        if record.opening is None:
            _judge(records, record, manifest, record.override or override)  # others may be open now
            record.opening = _opening(records, record, manifest, selection_digest, share)
            confirm(_opened(record, manifest))
            records.save(record)
        connect(store).open_totals(analysis, record.opening.sign(store.key()))
    return _opened(record, manifest)


def _entrusted(store: Home, analysis: str) -> tuple[Manifest, str]:
    manifest, manifest_digest = get_manifest(store, analysis, even_if_replaced=True)
    offer, fingerprint = trustee_of(manifest)
    if offer.site != store.membership().site:
        raise ForbiddenError(
            f'The trustee of "{analysis}" is "{offer.site}". Use that site\'s home.'
        )
    if fingerprint != payload_digest(identity_of(store).offer.encode()):
        raise lost_key(f'"{analysis}" is sealed to another key than this trustee now has.')
    return manifest, manifest_digest


def _choose(
    records: Records,
    manifest: Manifest,
    manifest_digest: str,
    roster: Path | None,
    accept_loss: bool,
    override: str | None,
) -> Record:
    from metahunt.tables.inputs.roster import read_roster  # loads pandas

    store, name, size = records.home, manifest.name, manifest.layout.n_entries
    given = manifest, manifest_digest, identity_of(store).sealing_key
    known = read_roster([Path(roster)]) if roster else None
    found = with_token(
        store, lambda to, token: selecting.verify_each(to.contributions(name, token), *given, known)
    )
    earlier = selecting.earlier_totals(records.opened(), manifest)
    try:
        left_out = selecting.to_leave_out(found.notes, manifest, earlier, accept_loss, override)
    except PolicyError as refusal:
        faults = (f'"{site}" is left out. {why}' for site, why in list(found.faults.items())[:3])
        refusal.args = (" ".join([str(refusal), *faults]),)
        raise
    chosen = sorted(found.notes.keys() - left_out.keys())
    own = masks.added_up((masks.mask_of(found.seeds[site], size) for site in chosen), size)
    return Record(
        selection=Selection(
            analysis=name,
            manifest_digest=manifest_digest,
            site=store.membership().site,
            contributions={site: found.digests[site] for site in chosen},
        ),
        outcome=loose_key(manifest.outcome.column),
        notes={site: found.notes[site] for site in chosen},
        left_out=found.faults | left_out,
        masks=masks.as_bytes(own),
    )


def _judge(records: Records, record: Record, manifest: Manifest, override: str | None) -> None:
    earlier = selecting.earlier_totals(records.opened(), manifest)
    record.set_aside = selecting.check_against_earlier(record.notes, manifest, earlier, override)
    record.override = override if record.set_aside else None


def _lock(records: Records, record: Record) -> tuple[str, bytes]:
    name, envelope = record.selection.analysis, record.selection.sign(records.home.key())
    try:
        return payload_digest(envelope), connect(records.home).select(name, envelope).share
    except ConflictError as refusal:
        # No mask of this set has left the trustee, so a later set shows the coordinator nothing.
        if refusal.code in _NOT_LOCKED and record.opening is None:
            records.forget(name)
        raise


def _opening(
    records: Records, record: Record, manifest: Manifest, selection_digest: str, share: bytes
) -> Opening:
    layout, least, notes = manifest.layout, manifest.minimums, record.notes
    own = masks.from_bytes(record.masks)
    if len(share) != masks.ENTRY_BYTES * layout.n_counts:
        raise opened.absurd("the coordinator's counts have the wrong length")
    counts = layout.unpack(
        masks.as_sums(masks.less(masks.from_bytes(share), own[: layout.n_counts]))
    )
    opened.check(layout, counts)
    noted = [sum(arm) for arm in zip(*(note.people for note in notes.values()), strict=True)]
    if counts["pairs"][0, :, 0, 0].tolist() != noted:
        raise opened.absurd("they count other people than the sites' notes do")
    choice = closing.choose(
        layout, counts, least, any(note.has_released for note in notes.values())
    )
    return Opening(
        **record.selection.model_dump(exclude={"contributions"}),
        selection_digest=selection_digest,
        choice=choice,
        masks=masks.as_bytes(own[entries_of(layout, choice)]),
        weightless=sites.weightless(notes, layout.is_weighted),
        is_clustered=sites.is_clustered(notes),
        rests_on_small_sites=sites.rests_on_small_sites(notes, layout.is_weighted),
        override=record.override,
    )


def _plan(record: Record) -> Plan:
    people = sum(note.size for note in record.notes.values())
    return Plan(
        record.selection.analysis, list(record.notes), people, record.left_out, record.set_aside
    )


def _opened(record: Record, manifest: Manifest) -> Opened:
    assert record.opening
    return Opened(**vars(_plan(record)), closed=what_is_closed(manifest, record.opening.choice))
