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
    left_out = sites.to_leave_out(notes, earlier, least, is_weighted)
    # An override is no reason to show a few people whom a small loss would hide.
    if override and _refusal(notes, left_out, manifest, accept_loss, ""):
        left_out = sites.to_leave_out(notes, [], least, is_weighted)
    may_override = left_out != sites.to_leave_out(notes, [], least, is_weighted)
    other_way = "override the rule with a reason" if may_override else "have more sites take part"
    kept = {site: note for site, note in notes.items() if site not in left_out}
    if refusal := _refusal(notes, left_out, manifest, accept_loss, other_way):
        refusal.facts |= {"mended_by_override": 1} if may_override else {}
        raise refusal
    check_against_earlier(kept, manifest, earlier, override)
    return left_out


def _refusal(
    notes: Notes, left_out: dict[str, str], manifest: Manifest, accept_loss: bool, other_way: str
) -> PolicyError | None:
    kept = {site: note for site, note in notes.items() if site not in left_out}
    lost, everyone = (sum(notes[site].size for site in own) for own in (left_out, notes))
    why, is_weighted = " ".join(dict.fromkeys(left_out.values())), manifest.layout.is_weighted
    if sites.shortfall(kept, manifest.minimums, is_weighted) or 2 * len(kept) < len(notes):
        return PolicyError(
            f"{why} Too few sites would be left without those that hide it, so nothing was locked. "
            f"To go on, {other_way}.",
            code="would_show_a_few",
        )
    if lost > sites.MOST_LOSS * everyone and not accept_loss:
        return PolicyError(
            f"{why} Hiding that means leaving out {counted(len(left_out), 'site')} with "
            f"{lost / everyone:.0%} of the people, so nothing was locked. Accept that loss, or "
            f"{other_way}.",
            code="too_much_lost",
            mended_by_accepting=1,
        )
    return None


def check_against_earlier(
    notes: Notes, manifest: Manifest, earlier: list[Earlier], override: str | None
) -> list[str]:
    """Return what the rules on earlier totals find, which only an override lets pass."""
    least, is_weighted = manifest.minimums, manifest.layout.is_weighted
    close = [found for own in earlier if (found := sites.too_close(notes, own, least, is_weighted))]
    repeats = [
        f'This outcome of these people was opened in "{own.analysis}". A second total, with a '
        "shifted cut or threshold, could single out a person."
        for own in earlier
        if sites.is_repeat(notes, own, least)
    ]
    if override or not (close or repeats):
        return close + repeats
    remedy = "Nothing was opened. If you accept that, override the rule with a reason."
    text = " ".join([*close, *repeats, remedy])
    if close:
        raise PolicyError(text, code="would_show_a_few", mended_by_override=1)
    raise PolicyError(text, code="outcome_opened_before", mended_by_override=1)
