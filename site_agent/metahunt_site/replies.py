"""All that a site sends in answer to one analysis: a release, a contribution, or both."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from metahunt.answers.words.terms import Terms
from metahunt.answers.words.wording import listed
from metahunt.errors import ConflictError, NotFoundError
from metahunt.protocol.documents.release import Receipt
from metahunt.support.notices import Notice
from metahunt.support.text import counted, quoted
from metahunt_site import agent, contributing
from metahunt_site.config import Config
from metahunt_site.disclosure.contributions import Contributions
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.disclosure.policy import DeclinedError
from metahunt_site.home import Home
from metahunt_site.link.manifests import get_manifest

UNNAMED = Notice(
    "trustee_not_named",
    "This analysis also asks for totals, in which even a small site counts. The site does not "
    "contribute, since it has not named the trustee by its fingerprint.",
)
_STILL_COUNTS = "Its people can count in the totals now, once it names the trustee."


@dataclass(frozen=True)
class Reply:
    """If the policy allows only one of the two, `declined` says why not the other."""

    release: agent.Review | None
    contribution: agent.ContributionReview | None
    declined: DeclinedError | None = None

    @property
    def envelopes(self) -> list[bytes]:
        """The contribution goes first, since its note tells the trustee of the release."""
        kinds = agent.Prepared | agent.PreparedContribution
        return [own.envelope for own in (self.contribution, self.release) if isinstance(own, kinds)]

    @property
    def notices(self) -> list[Notice]:
        is_asked = bool(self.release and self.release.manifest.totals)
        return [UNNAMED] * (is_asked and not (self.contribution or self.declined))


def reply(
    home: Path,
    analysis: str,
    config: Config,
    *,
    dry: bool,
    trustee: str | None = None,
    **given: Any,
) -> Reply:
    """Prepare what the analysis asks for and the policy allows. A `dry` run records nothing."""
    manifest, _ = get_manifest(Home(home), analysis, keep=not dry)
    if manifest.totals and not trustee:  # a contribution that stands must follow the release
        standing = Contributions(Ledger(Home(home))).latest(analysis)
        trustee = standing.trustee if standing and not standing.unattended else None
    releasing: Callable[..., agent.Review] = agent.check if dry else agent.prepare
    if manifest.has_releases and not contributing.is_named(manifest, trustee, config.policy):
        try:
            return Reply(releasing(home, analysis, config=config, **given), None)
        except DeclinedError as refusal:
            if manifest.totals:
                refusal.notes = [*refusal.notes, UNNAMED]
                refusal.args = (f"{refusal} {_STILL_COUNTS}",)
                refusal.facts["mended_by_trustee"] = 1
            raise
    contributing.check_trustee(manifest, trustee, config.policy)
    release, declined = None, None
    try:
        release = (
            releasing(home, analysis, config=config, **given) if manifest.has_releases else None
        )
    except DeclinedError as refusal:
        declined = refusal
    summing: Callable[..., agent.ContributionReview] = agent.check_contribution
    if not dry:
        summing = partial(agent.prepare_contribution, with_release=bool(release))
    try:
        return Reply(
            release, summing(home, analysis, trustee=trustee, config=config, **given), declined
        )
    except DeclinedError as refusal:
        if release is None:
            raise
        return Reply(release, None, refusal)


def send_all(
    home: Path, found: Reply, config: Config | None, again: Callable[[], Reply] | None = None
) -> Iterator[Receipt]:
    """A site that was once revoked learns only now which numbers it used, and prepares `again`."""
    try:
        for envelope in found.envelopes:
            yield agent.send(home, envelope, config=config)
    except ConflictError as conflict:
        if not (again and conflict.facts.get("revoked")):
            raise
        yield from send_all(home, again(), config, again)


def unsent(home: Path, analysis: str, config: Config) -> Reply:
    contribution = None
    with suppress(NotFoundError):
        contribution = contributing.unsent_contribution(home, analysis)
    with suppress(*[NotFoundError] * bool(contribution)):
        return Reply(agent.unsent(home, analysis, config=config), contribution)
    return Reply(None, contribution)


def statement(review: agent.ContributionReview) -> dict[str, str]:
    """Say in plain words what the operator agrees to, by topic."""
    manifest, least = review.manifest, review.manifest.minimums
    assert manifest.totals
    outcome, traits, terms = manifest.outcome, manifest.in_totals.traits, Terms.of(manifest)
    columns = [outcome.column, *filter(None, [outcome.follow_up]), *traits]
    by_arm = (
        f"{n:,} with {arm}" for n, arm in zip(review.people, terms.arms.values(), strict=False)
    )
    people = counted(sum(review.people), "person", "people")
    people += f" ({listed(by_arm)})" if terms.arms else ""
    return {
        "What is summed": (
            f"Over your {people}: counts, sums and sums of products of {quoted(columns)}. "
            "Unmasked, such sums from a few people would spell out their rows. So they leave under "
            f"two random masks, as {manifest.layout.n_entries:,} numbers that look like noise."
        ),
        "Who could read it": (
            f'The coordinator can take off one mask, and the trustee "{manifest.totals.trustee}" '
            "the other. Neither can read your sums alone. If they worked together, they could. The "
            f"trustee's fingerprint is {review.trustee}."
        ),
        "What is shown": (
            f"Only totals over at least {least.min_sites} sites, with {least.min_people} people "
            f"outside the largest, and no level that fewer than {least.min_level} people have. The "
            "trustee also sees your number of people in each arm, whether you have released this "
            "outcome, by how many people your contributions differ, and the consortium's small "
            "counts."
        ),
        "What can go wrong": (
            "Totals are exact. One product can rest on one person, differences between several "
            "totals can show a person, and so can a total less one's own site. A coordinator could "
            "invent the other sites, unless the trustee checks a roster."
        ),
        "Taking it back": (
            "You can replace or withdraw it until the trustee locks the analysis. After that it "
            "cannot be taken back: your people stay in the totals, even if you withdraw."
        ),
    }
