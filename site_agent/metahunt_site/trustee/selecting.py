"""Choosing the one set of sites, from contributions that the trustee verifies itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from metahunt.errors import InputError, MetaHuntError, PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import HeldContribution
from metahunt.protocol.documents.totals import Contribution
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.support.text import counted
from metahunt.tables.formats.header import loose_key
from metahunt.totals import sites
from metahunt.totals.sites import Earlier, Note, Notes
from metahunt_site.trustee.records import Record

Roster = Mapping[str, set[str]]


@dataclass(frozen=True, repr=False)
class Verified:
    """By site, all that the trustee needs of the sound contributions, and the others' `faults`."""

    digests: dict[str, str] = field(default_factory=dict)
    seeds: dict[str, bytes] = field(default_factory=dict)
    notes: dict[str, Note] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)


def verify_each(
    held: Iterable[HeldContribution],
    manifest: Manifest,
    manifest_digest: str,
    key: X25519PrivateKey,
    roster: Roster | None,
) -> Verified:
    found, signers = Verified(), set()
    for own in held:
        try:
            signer, envelope = decode_public_key(own.public_key), own.envelope.encode()
            if roster is not None and fingerprint(signer) not in roster.get(own.site, ()):
                raise InputError("The roster lacks the site, or its key.")
            contribution = Contribution.verified(envelope, signer)
            address = contribution.manifest_digest, contribution.site
            if address != (manifest_digest, own.site) or not manifest.admits(own.site):
                raise InputError("The contribution is for another manifest, or another site's.")
            if own.public_key in signers or own.site in found.notes:
                raise InputError("The site, or its key, stands twice.")
            contribution.check_against(manifest)
            seed = contribution.seed("trustee", key)
            found.notes[own.site] = contribution.read_note(key, manifest.layout.arms)
        except MetaHuntError as error:
            found.faults[own.site] = str(error)
            continue
        signers.add(own.public_key)
        found.digests[own.site], found.seeds[own.site] = payload_digest(envelope), seed
    return found


def earlier_totals(opened: Iterable[Record], manifest: Manifest) -> list[Earlier]:
    outcome = loose_key(manifest.outcome.column)
    return [Earlier(own.selection.analysis, own.notes, own.outcome == outcome) for own in opened]


def to_leave_out(
    notes: Notes,
    manifest: Manifest,
    earlier: list[Earlier],
    accept_loss: bool,
    override: str | None,
) -> dict[str, str]:
    """Return the sites that the rules leave out, with reasons, or refuse with the remedy."""
    least, is_weighted = manifest.minimums, manifest.layout.is_weighted
    if lacking := sites.shortfall(notes, least, is_weighted):
        raise PolicyError(
            f"The totals need {lacking}, so nothing was locked. The analyst can reopen the "
            "analysis for more sites to contribute.",
            code="too_few_sites",
        )
    if not override:
        check_no_repeat(notes, manifest, earlier)
    left_out = sites.to_leave_out(notes, [] if override else earlier, least, is_weighted)
    kept = {site: note for site, note in notes.items() if site not in left_out}
    lost, everyone = (sum(notes[site].size for site in own) for own in (left_out, notes))
    why = " ".join(dict.fromkeys(left_out.values()))
    # Only the rule on releases leaves sites out whatever is overridden.
    may_override = left_out != sites.to_leave_out(notes, [], least, is_weighted)
    other_way = "override the rule with a reason" if may_override else "have more sites take part"
    facts = {"mended_by_override": 1} if may_override else {}
    if sites.shortfall(kept, least, is_weighted) or 2 * len(kept) < len(notes):
        raise PolicyError(
            f"{why} Too few sites would be left without those that hide it, so nothing was locked. "
            f"To go on, {other_way}.",
            code="would_show_a_few",
            **facts,
        )
    if lost > sites.MOST_LOSS * everyone and not accept_loss:
        raise PolicyError(
            f"{why} Hiding that means leaving out {counted(len(left_out), 'site')} with "
            f"{lost / everyone:.0%} of the people, so nothing was locked. Accept that loss, or "
            f"{other_way}.",
            code="too_much_lost",
            mended_by_accepting=1,
            **facts,
        )
    if not override:
        check_no_repeat(kept, manifest, earlier)
    return left_out


def check_no_repeat(notes: Notes, manifest: Manifest, earlier: list[Earlier]) -> None:
    if other := next(
        (own for own in earlier if sites.is_repeat(notes, own, manifest.minimums)), None
    ):
        raise PolicyError(
            f'This outcome of these people was opened in "{other.analysis}". A second total, with '
            "a shifted cut or threshold, could single out a person, so nothing was opened. If you "
            "have compared the two analyses and accept that, override the rule with a reason.",
            code="outcome_opened_before",
            mended_by_override=1,
        )
