"""Showing the operator exactly what would leave, and what the policy says of it."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from metahunt.support.notices import Notice, as_records, doubts_among
from metahunt_cli.remedies import with_remedy
from metahunt_cli.terminal import say

if TYPE_CHECKING:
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
        tell(_wrapped(f"There is no {lacking}, since the policy needs {why}."))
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
    from metahunt_site.reviewing import fields_of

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
    for name, text in fields_of(review).items():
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


def _numbers(title: str, numbers: Iterable[float | None]) -> str:
    text = " ".join("gap" if number is None else repr(number) for number in numbers)
    lines = textwrap.wrap(text, _WIDTH - 2, break_on_hyphens=False)
    return "\n  ".join([title, *lines]) + "\n"
