"""Showing the operator exactly what would leave, and what the policy says of it."""

import math
import statistics
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from metahunt.support.notices import Notice, as_records, doubts_among
from metahunt.support.text import counted
from metahunt_cli.remedies import with_remedy
from metahunt_cli.terminal import cell, say

if TYPE_CHECKING:
    from metahunt.protocol.analysis.manifest import Manifest
    from metahunt.protocol.documents.profile import Profile
    from metahunt.protocol.documents.release import Release
    from metahunt_site.agent import Review
    from metahunt_site.disclosure.policy import Verdict
    from metahunt_site.replies import Reply

Tell = Callable[[str], None]
_WIDTH = 100
_MOST_NOTES, _MOST_LINES_OF_A_FIELD = 6, 3
_SEE_ALL = "--all shows the rest"


def tell_reply(reply: "Reply", tell: Tell, *, everything: bool) -> None:
    from metahunt_site.replies import statement

    if reply.release:
        tell_review(reply.release, tell, everything=everything)
    if reply.declined:
        failed = (own for own in reply.declined.verdicts if own.status == "failed")
        why = "; and ".join(f"{own.rule}, but {own.finding}" for own in failed)
        lacking = "contribution" if reply.release else "release"
        tell(_wrapped(f"There is no {lacking}: for one, the policy needs {why}."))
    if own := reply.contribution:
        said = reply.release.notes if reply.release else []
        tell(f"\nThe site {'also ' * bool(reply.release)}contributes to the analysis's totals.")
        tell_verdicts([note for note in own.notes if note not in said], own.verdicts, tell)
        for topic, text in statement(own).items():
            tell("\n" + _wrapped(f"{topic}. {text}"))
    for notice in reply.notices:
        tell("\n" + _wrapped(with_remedy(notice)))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def tell_review(review: "Review", tell: Tell, *, everything: bool) -> None:
    """One screen. With `everything`, the numbers come first, so that the rest stays in view."""
    release = review.release
    doubts = doubts_among(review.notes)
    notes: list[str] = [note for note in review.notes if note not in doubts]
    if everything and release.values:
        tell(_numbers("The values, in the grid's order:", release.values))
        for number, curve in enumerate(release.errors or (), 1):
            tell(_numbers(f"Error curve {number}:", curve))
        for own, whom in zip(release.hazards, ("everyone", "features"), strict=False):
            tell(_numbers(f"The hazards, for {whom}:", own.values))
            for number, curve in enumerate(own.errors, 1):
                tell(_numbers(f"Their error curve {number}:", curve))
    if not everything and len(notes) > _MOST_NOTES:  # the last ones say how the values came about
        skipped = f"({len(notes) - _MOST_NOTES + 1} more notes; {_SEE_ALL}.)"
        notes = [*notes[:2], skipped, *notes[3 - _MOST_NOTES :]]
    tell_verdicts([*doubts, *notes], review.verdicts, tell)
    tell("\nThe release holds only this, and the site's signature:")
    for name, text in _fields(review).items():
        lines = textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=f"  {name:17}",
            subsequent_indent=" " * 19,
            break_on_hyphens=False,
            max_lines=None if everything else _MOST_LINES_OF_A_FIELD,
            placeholder=f" ... ({_SEE_ALL})",
        )
        tell("\n".join(lines))
    hint = " --all shows every number." * (bool(release.values) and not everything)
    tell(f"The values come from {review.model}.{hint}")
    if review.undrawn:
        tell("The noise is drawn, and the budget spent, when the release is prepared.")


def tell_verdicts(notes: Sequence[str], verdicts: Sequence["Verdict"], tell: Tell) -> None:
    for note in notes:
        tell(with_remedy(note))
    tell("The policy needs:")
    for verdict in verdicts:
        status = verdict.status if verdict.status == "passed" else verdict.status.upper()
        tell(f"  {status:11}  {verdict.rule}: {verdict.finding}")


def review_json(reply: "Reply") -> dict[str, Any]:
    from metahunt_site.replies import statement

    found: dict[str, Any] = {"release": None}
    if review := reply.release or reply.declined:
        fields = ("release", "undrawn", "model", "notes", "verdicts")
        found |= {name: getattr(review, name) for name in fields if hasattr(review, name)}
        found["notices"] = as_records([*review.notes, *reply.notices])
    if own := reply.contribution:
        agreed = {name: getattr(own, name) for name in ("trustee", "people", "notes", "verdicts")}
        found["contribution"] = agreed | {
            "notices": as_records(own.notes),
            "statement": statement(own),
        }
    return found


@contextmanager
def showing_refusal(
    present: Callable[[Sequence[Notice], Sequence["Verdict"]], None] | None = None,
) -> Iterator[None]:
    """Show every rule's verdict before the policy's refusal goes on its way."""
    from metahunt_site.disclosure.policy import DeclinedError

    try:
        yield
    except DeclinedError as refusal:
        if present:
            present(refusal.notes, refusal.verdicts)
        else:
            tell_verdicts(refusal.notes, refusal.verdicts, say)
        raise


def confirm(question: str, undone: str) -> None:
    try:
        if typer.confirm(question, err=True):
            return
    except typer.Abort:  # no terminal to answer from
        say("")
    say(f"{undone} To go ahead, answer y, or pass --yes.")
    raise typer.Exit(1)


def subject(manifest: "Manifest") -> str:
    """Use the pages' words. An analyst's label must not hide from the operator what is read."""
    from metahunt.answers.words.terms import Terms

    terms, outcome, treatment = Terms.of(manifest), manifest.outcome, manifest.treatment
    what = f"the {terms.measure}" + f' (column "{outcome.column}")' * bool(outcome.label)
    what = f"{what} {terms.by(*outcome.times) if outcome.times else terms.per}".strip()
    if treatment and terms.is_effect:
        return f'the effect of "{treatment.column}" on {what}'
    return f'{what} in each arm of "{treatment.column}"' if treatment else what


def standard_errors(release: "Release") -> list[float]:
    """One a grid point, or none without curves."""
    return [math.hypot(*point) for point in zip(*release.errors or (), strict=True)]


def _fields(review: "Review") -> dict[str, str]:
    """Describe each field of the release, under its name in the signed document."""
    release = review.release
    covariates = [f"{name} = {_exact(value)}" for name, value in release.covariates.items()]
    covariates += [f"{name} with noise" for name in review.undrawn[1:]]
    fields = {
        "site": release.site,
        "analysis": release.analysis,
        "manifest_digest": release.manifest_digest,
        "sequence": str(release.sequence),
        "covariates": ", ".join(covariates) or "none",
        "values": _values(review),
    }
    if release.errors is not None:
        fields["errors"] = _errors(release)
    if hazards := release.hazards:
        fields["hazards"] = (
            "for a hazard ratio: each arm's events over those expected at this site"
            f"{', also by the features' * (len(hazards) > 1)}, with error curves. They tell as "
            f"much as {hazards[0].events:g} events would."
        )
    if release.epsilon:
        size = f"{release.profile.people:,}" if release.profile else "the number of"
        fields["profile"] = f"{size} people, with noise"
        fields["epsilon"] = _exact(release.epsilon)
    elif release.profile:
        fields["profile"] = _profile(release.profile)
    return fields


def _values(review: "Review") -> str:
    known = [value for value in review.release.values if value is not None]
    extent = f"from {cell(min(known))} to {cell(max(known))}" if known else "with noise"
    points = counted(len(review.manifest.grid), "grid point")
    text = f"{subject(review.manifest)} at {points}, {extent}"
    low, high = review.manifest.bounds or (-math.inf, math.inf)
    if not all(low <= value <= high for value in known):
        text += " (not clipped to its range, since that would bias the result)"
    if gaps := len(review.release.values) - len(known):
        text += f". It has {counted(gaps, 'gap')}, where the site gives no value."
    return text


def _errors(release: "Release") -> str:
    if not release.errors:
        return "none, since only the agent's own learners without noise give error curves"
    pairs = zip(standard_errors(release), release.values, strict=True)
    typical = statistics.median(error for error, value in pairs if value is not None)
    return (
        f"{counted(len(release.errors), 'random curve')}, whose spread tells how uncertain the "
        f"values are. A typical value's standard error is {cell(float(f'{typical:.2g}'))}."
    )


def _profile(profile: "Profile") -> str:
    parts = [f"who is here, rounded: {profile.people:,} people"]
    for name, counts in profile.levels.items():
        parts.append(f"{name}: {', '.join(f'{n:,} {level}' for level, n in counts.items())}")
    for name, moments in profile.numbers.items():
        parts.append(f"{name}: mean {_exact(moments.mean)}, sd {_exact(moments.sd)}")
    if profile.poor_overlap:  # first, since a long profile is cut short
        parts.insert(0, "poor_overlap: the arms overlap poorly here")
    return "; ".join(parts)


def _numbers(title: str, numbers: Iterable[float | None]) -> str:
    text = " ".join("gap" if number is None else repr(number) for number in numbers)
    lines = textwrap.wrap(text, _WIDTH - 2, break_on_hyphens=False)
    return "\n  ".join([title, *lines]) + "\n"


def _exact(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")
