"""Showing the operator exactly what would leave, and what the policy says of it."""

import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from metahunt.errors import InputError
from metahunt.files import write_atomically
from metahunt.text import counted
from metahunt_cli.site.options import check_out
from metahunt_cli.terminal import cell, say

if TYPE_CHECKING:
    from metahunt.protocol.manifest import Manifest
    from metahunt_site.agent import Review
    from metahunt_site.disclosure.policy import Verdict

Tell = Callable[[str], None]
_PLOT_FORMATS = {".png": b"\x89PNG", ".svg": b"<?xml", ".pdf": b"%PDF"}


def tell_review(review: "Review", tell: Tell, *, every_value: bool = True) -> None:
    """The values come first, so that the rest is still on the screen at the question."""
    release, values = review.release, review.release.values
    if values and every_value:
        tell("The values, in the grid's order:")
        numbers = " ".join(map(repr, values))
        tell(textwrap.fill(numbers, 100, initial_indent="  ", subsequent_indent="  ") + "\n")
    tell_verdicts(review.notes, review.verdicts, tell)
    known = [value for value in values if value is not None]
    extent = f"from {cell(min(known))} to {cell(max(known))}" if known else ""
    covariates = [f"{name} = {_exact(value)}" for name, value in release.covariates.items()]
    covariates += [f"{name} with noise" for name in review.undrawn[1:]]
    tell(
        "\nThe release holds only this, and the site's signature:\n"
        f"  site             {release.site}\n"
        f"  analysis         {release.analysis}\n"
        f"  manifest_digest  {release.manifest_digest}\n"
        f"  sequence         {release.sequence}\n"
        f"  covariates       {', '.join(covariates) or 'none'}\n"
        f"  values           {subject(review.manifest)} at "
        f"{counted(len(review.manifest.grid), 'grid point')}, {extent or 'with noise'}\n"
        f"They come from {review.model}."
    )
    if review.undrawn:
        tell("The noise is drawn, and the budget spent, when the release is prepared.")


def tell_verdicts(notes: Sequence[str], verdicts: Sequence["Verdict"], tell: Tell) -> None:
    for note in notes:
        tell(note)
    tell("The policy needs:")
    for verdict in verdicts:
        status = verdict.status if verdict.status == "passed" else verdict.status.upper()
        tell(f"  {status:11}  {verdict.rule}: {verdict.finding}")


def review_json(review: "Review") -> dict[str, Any]:
    fields = ("release", "undrawn", "model", "notes", "verdicts")
    return {name: getattr(review, name) for name in fields}


@contextmanager
def showing_refusal(
    present: Callable[[Sequence[str], Sequence["Verdict"]], None] | None = None,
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


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}.")
    if path:
        check_out(path, "a plot", _PLOT_FORMATS[path.suffix.lower()])


def draw(review: "Review", path: Path | None) -> None:
    """Draw every value against each feature. Nothing is averaged, so that a spike shows."""
    if not path:
        return
    if review.undrawn:
        say(
            "There is no plot before the noise is drawn. `site submit` can draw one before it asks."
        )
        return
    import warnings

    import numpy as np
    from matplotlib.figure import Figure

    from metahunt.report.figures.canvas import BLUE, plain

    points = review.manifest.grid.points
    columns = min(len(points), 3)
    rows = -(-len(points) // columns)
    figure = Figure(figsize=(3.6 * columns + 1, 2.8 * rows + 0.4), layout="constrained")
    for number, (name, column) in enumerate(points.items(), 1):
        axes = figure.add_subplot(rows, columns, number, xlabel=plain(name))
        places = [plain(value) if isinstance(value, str) else value for value in column]
        axes.plot(places, np.array(review.release.values, float), ".", color=BLUE, alpha=0.6)
        axes.margins(x=0.3 if isinstance(column[0], str) else 0.05)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(plain(f"What would leave: {subject(review.manifest)}", 90), fontsize=10)
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure.savefig(drawn := io.BytesIO(), format=path.suffix[1:].lower())
    write_atomically(path, drawn.getvalue(), private=False)
    say(f"Drew {path}.")


def subject(manifest: "Manifest") -> str:
    if manifest.treatment:
        return f'the effect of "{manifest.treatment.column}" on "{manifest.outcome.column}"'
    return f'the mean of "{manifest.outcome.column}"'


def _exact(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")
