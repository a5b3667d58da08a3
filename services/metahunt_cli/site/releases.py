"""The site's commands that make, send and take back releases."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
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
    Tell,
    confirm,
    review_json,
    showing_refusal,
    tell_reply,
    tell_verdicts,
)
from metahunt_cli.terminal import say, show, show_json, show_result, waiting

if TYPE_CHECKING:
    from metahunt.protocol.documents.release import Receipt
    from metahunt_site.disclosure.policy import Verdict
    from metahunt_site.replies import Reply

_LEARNING = "Learning from the rows"


def check(
    name: Name,
    place: Place,
    answering: Answering,
    plot: Plot = None,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Show what would leave and each rule's verdict. Nothing is recorded or sent."""
    from metahunt_site import replies

    def present(notes: Sequence[Notice], verdicts: Sequence["Verdict"]) -> None:
        if as_json:
            said = {"notes": notes, "verdicts": verdicts, "notices": as_records(notes)}
            show_json({"release": None} | said)
        else:
            tell_verdicts(notes, verdicts, show)

    check_plot(plot)
    home, config, arguments = place.folder(), place.settings(), answering.arguments()
    with showing_refusal(present), waiting(_LEARNING):
        reply = replies.reply(home, name, config, dry=True, **arguments)
    if as_json:
        show_json(review_json(reply))
    _review(reply, (lambda _: None) if as_json else show, plot, everything)


def prepare(
    name: Name,
    out: Annotated[Path, typer.Option(help="Where to write the signed release.")],
    place: Place,
    answering: Answering,
    plot: Plot = None,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Write the signed release, and any contribution, to one file without sending it."""
    from metahunt_site.link.air_gap import parcel

    check_signed_out(out, "a release")
    check_plot(plot)
    prepared = _prepare(name, place, answering)
    write_atomically(out, parcel(place.folder(), prepared.envelopes), private=False)
    _review(prepared, say, plot, everything)
    sentence = f"Wrote {out}. Send it with `metahunt site send`, or `site carry` over an air gap."
    show_result(
        as_json, prepared.release.release if prepared.release else review_json(prepared), sentence
    )


def send(
    file: Annotated[Path, typer.Argument(help="A release that `prepare` wrote.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Send a prepared release. Sending it twice does no harm."""
    from metahunt_site import agent
    from metahunt_site.link.air_gap import unpacked

    envelopes, home, config = unpacked(read_text(file).encode()), place.folder(), place.settings()
    _show_receipts((agent.send(home, own, config=config) for own in envelopes), as_json)


def submit(
    name: Name,
    place: Place,
    answering: Answering,
    plot: Plot = None,
    yes: Yes = False,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Prepare a release and any contribution, show what would leave, ask, and send it."""
    from metahunt_site.link.manifests import fetch_before_answering

    check_plot(plot)
    fetch_before_answering(place.folder(), name)
    again = partial(_prepare, name, place, answering)
    _review_and_send(again(), place, plot, yes, as_json, everything, again)


def approve(
    name: Name,
    place: Place,
    plot: Plot = None,
    yes: Yes = False,
    as_json: AsJson = False,
    everything: All = False,
) -> None:
    """Show a release that is held or still unsent, ask, and send it."""
    from metahunt_site import replies

    check_plot(plot)
    prepared = replies.unsent(place.folder(), name, place.settings())
    _review_and_send(prepared, place, plot, yes, as_json, everything)


def withdraw(name: Name, place: Place, out: AirGap = None, as_json: AsJson = False) -> None:
    """Take back the site's release, and its contribution if the totals are not yet locked."""
    from metahunt_site.link import air_gap, delivery

    if not out:
        _show_receipts([delivery.withdraw(place.folder(), name)], as_json)
        return
    check_signed_out(out, "a withdrawal")
    home = place.folder()
    signed = [
        delivery.prepare_withdrawal(home, name, own) for own in delivery.withdrawals_for(home, name)
    ]
    write_atomically(out, air_gap.parcel(home, signed), private=False)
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
        _show_receipts([delivery.decline(place.folder(), name, reason)], as_json)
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


def _prepare(name: str, place: Place, answering: Answering) -> "Reply":
    from metahunt_site import replies

    home, config, arguments = place.folder(), place.settings(), answering.arguments()
    try:
        with showing_refusal(), waiting(_LEARNING):
            return replies.reply(home, name, config, dry=False, **arguments)
    except PolicyError:
        say("The analyst is not told of this. To tell them, see `metahunt site decline --help`.")
        raise


def _review_and_send(
    prepared: "Reply",
    place: Place,
    plot: Path | None,
    yes: bool,
    as_json: bool,
    everything: bool,
    again: Callable[[], "Reply"] | None = None,
) -> None:
    from metahunt_site.replies import send_all

    _review(prepared, say, plot, everything)
    if not yes:
        confirm("Send both?" if prepared.envelopes[1:] else "Send it?", "Nothing was sent.")
    _show_receipts(send_all(place.folder(), prepared, place.settings(), again), as_json)


def _review(reply: "Reply", tell: Tell, plot: Path | None, everything: bool) -> None:
    tell_reply(reply, tell, everything=everything)
    if reply.release:
        draw(reply.release, plot)
    elif plot:
        say("Nothing was drawn, since there is no release.")


def _show_receipts(receipts: Iterable["Receipt"], as_json: bool) -> None:
    """As JSON it is the last receipt, with any before it under its kind."""
    shown: dict[str, object] = {}
    for receipt in receipts:
        shown = receipt.model_dump(mode="json") | ({str(shown["kind"]): shown} if shown else {})
        if not as_json:
            show(receipt.in_words)
    if as_json:
        show_json(shown)
