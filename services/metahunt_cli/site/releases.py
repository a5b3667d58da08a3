"""The site's commands that make, send and take back releases."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import PolicyError
from metahunt.protocol.documents.reasons import Reason
from metahunt.support.files import read_text, write_atomically
from metahunt.support.notices import Notice, as_records
from metahunt_cli.options import AsJson, Name, check_out
from metahunt_cli.plots import check_plot
from metahunt_cli.site.options import (
    AirGap,
    All,
    Answering,
    Place,
    Plot,
    Yes,
    check_signed_out,
)
from metahunt_cli.site.plot import draw
from metahunt_cli.site.review import (
    confirm,
    review_json,
    showing_refusal,
    tell_review,
    tell_verdicts,
)
from metahunt_cli.terminal import say, show, show_json, show_result, waiting

if TYPE_CHECKING:
    from metahunt.protocol.documents.release import Receipt
    from metahunt_site.agent import Prepared
    from metahunt_site.disclosure.policy import Verdict

_LEARNING = "Learning from the rows"
# A replaced analysis should cost no release. But asking at every try would let the coordinator
# count the tries, so `submit` asks once in so many seconds.
_ONE_SITTING = 3600


def check(
    name: Name,
    place: Place,
    answering: Answering,
    plot: Plot = None,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Show what would leave and each rule's verdict. Nothing is recorded or sent."""
    from metahunt_site import agent

    def present(notes: Sequence[Notice], verdicts: Sequence["Verdict"]) -> None:
        if as_json:
            said = {"notes": notes, "verdicts": verdicts, "notices": as_records(notes)}
            show_json({"release": None} | said)
        else:
            tell_verdicts(notes, verdicts, show)

    check_plot(plot)
    home, config, arguments = place.folder(), place.settings(), answering.arguments()
    with showing_refusal(present), waiting(_LEARNING):
        review = agent.check(home, name, config=config, **arguments)
    if as_json:
        show_json(review_json(review))
    else:
        tell_review(review, show, everything=everything)
    draw(review, plot)


def prepare(
    name: Name,
    out: Annotated[Path, typer.Option(help="Where to write the signed release.")],
    place: Place,
    answering: Answering,
    plot: Plot = None,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Write the signed release without sending it."""
    check_signed_out(out, "a release")
    check_plot(plot)
    prepared = _prepare(name, place, answering)
    write_atomically(out, prepared.envelope, private=False)
    tell_review(prepared, say, everything=everything)
    draw(prepared, plot)
    sentence = f"Wrote {out}. Send it with `metahunt site send`, or `site carry` over an air gap."
    show_result(as_json, prepared.release, sentence)


def send(
    file: Annotated[Path, typer.Argument(help="A release that `prepare` wrote.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Send a prepared release. Sending it twice does no harm."""
    _send(read_text(file).encode(), place, as_json)


def submit(
    name: Name,
    place: Place,
    answering: Answering,
    plot: Plot = None,
    yes: Yes = False,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Prepare a release, show what would leave, ask, and send it."""
    from metahunt_site import agent

    check_plot(plot)
    agent.fetch(place.folder(), name, fresh_for=_ONE_SITTING)
    _review_and_send(_prepare(name, place, answering), place, plot, yes, as_json, everything)


def approve(
    name: Name,
    place: Place,
    plot: Plot = None,
    yes: Yes = False,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Show a release that is held or still unsent, ask, and send it."""
    from metahunt_site import agent

    check_plot(plot)
    prepared = agent.unsent(place.folder(), name, config=place.settings())
    _review_and_send(prepared, place, plot, yes, as_json, everything)


def withdraw(name: Name, place: Place, out: AirGap = None, as_json: AsJson = False) -> None:
    """Take back the site's release. Later fits leave it out; what was seen stays seen."""
    from metahunt_site.link import delivery

    if not out:
        _show_receipt(delivery.withdraw(place.folder(), name), as_json)
        return
    check_signed_out(out, "a withdrawal")
    write_atomically(out, delivery.prepare_withdrawal(place.folder(), name), private=False)
    show_carried(out, as_json)


def decline(
    name: Name,
    reason: Annotated[Reason, typer.Option(help="Why. It is all that the analyst learns.")],
    place: Place,
    out: AirGap = None,
    as_json: AsJson = False,
) -> None:
    """Tell the analyst that the site will not answer. You can still submit later."""
    from metahunt_site.link import delivery

    if not out:
        _show_receipt(delivery.decline(place.folder(), name, reason), as_json)
        return
    check_signed_out(out, "a decline")
    write_atomically(out, delivery.prepare_decline(place.folder(), name, reason), private=False)
    show_carried(out, as_json)


def grid(
    name: Name,
    out: Annotated[Path, typer.Option(help="Where to write the grid, as CSV.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Write the grid, to evaluate a model of your own on it."""
    from metahunt.tables.writing import as_csv
    from metahunt_site.data.own_values import grid_rows, value_column
    from metahunt_site.home import Home
    from metahunt_site.link.manifests import get_manifest

    manifest, _ = get_manifest(Home(place.folder()), name)
    rows, column = grid_rows(manifest), value_column(manifest)
    check_out(out, "this grid", as_csv(rows[:1]).encode()[:1000])
    write_atomically(out, as_csv(rows).encode(), private=False)
    sentence = f'Wrote {out}. Add the column "{column}", and give that file as --values.'
    if manifest.uncertainty:
        sentence += " Leave a value empty where your model has none."
    show_result(
        as_json, {"file": str(out), "points": len(manifest.grid), "value_column": column}, sentence
    )


def show_carried(out: Path, as_json: bool) -> None:
    sentence = f"Wrote {out}. On a connected machine, give it to `metahunt site carry`."
    show_result(as_json, {"file": str(out)}, sentence)


def _prepare(name: str, place: Place, answering: Answering) -> "Prepared":
    from metahunt_site import agent

    home, config, arguments = place.folder(), place.settings(), answering.arguments()
    try:
        with showing_refusal(), waiting(_LEARNING):
            return agent.prepare(home, name, config=config, **arguments)
    except PolicyError:
        say("The analyst is not told of this. To tell them, see `metahunt site decline --help`.")
        raise


def _review_and_send(
    prepared: "Prepared",
    place: Place,
    plot: Path | None,
    yes: bool,
    as_json: bool,
    everything: bool,
) -> None:
    tell_review(prepared, say, everything=everything)
    draw(prepared, plot)
    if not yes:
        confirm("Send it?", "Nothing was sent.")
    _send(prepared.envelope, place, as_json)


def _send(envelope: bytes, place: Place, as_json: bool) -> None:
    from metahunt_site import agent

    _show_receipt(agent.send(place.folder(), envelope, config=place.settings()), as_json)


def _show_receipt(receipt: "Receipt", as_json: bool) -> None:
    if as_json:
        show_json(receipt)
    else:
        what = f'{receipt.kind} {receipt.sequence} for "{receipt.analysis}"'
        show(f"The coordinator accepted {what}.")
