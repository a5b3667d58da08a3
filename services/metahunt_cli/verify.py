"""metahunt verify"""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import VerificationError
from metahunt.support.text import counted
from metahunt_cli.options import AsJson
from metahunt_cli.terminal import progress, show, show_json, table, waiting

if TYPE_CHECKING:
    from metahunt_coordinator.audit.verification.verdict import Verdict


def verify(
    file: Annotated[Path, typer.Argument(help="A bundle from `metahunt analysis export`.")],
    coordinator_key: Annotated[
        str | None, typer.Option(help="The fingerprint that sites pinned, or the public key.")
    ] = None,
    roster: Annotated[
        list[Path] | None,
        typer.Option(
            help="A table of `site` and `key` from the sites, or a folder with roster*.csv in it."
        ),
    ] = None,
    receipts: Annotated[
        list[Path] | None,
        typer.Option(help="A site's receipt, or a folder with receipt*.json in it."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            min=0, help="As a share of the range of the sites' values. By default, 0.001."
        ),
    ] = None,
    most_gib: Annotated[
        float | None, typer.Option(min=0, help="The most that it may unzip to. By default, 2.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check that a fit follows from what the sites signed. It needs no server.

    Alone, this shows consistency only. The key, roster and receipts also catch a coordinator
    that invents or omits a site.
    """
    from metahunt_coordinator.audit.verification import bundle
    from metahunt_coordinator.audit.verification.evidence import read_evidence

    evidence = read_evidence(coordinator_key, roster or [], receipts or [])
    given = {"tolerance": tolerance, "most_gib": most_gib}
    limits = {name: value for name, value in given.items() if value is not None}
    with ExitStack() as spinner:
        spinner.enter_context(waiting("Checking the signatures, and running the fit again"))

        def evaluating(sites: Iterable[int]) -> Iterable[int]:
            spinner.close()
            return progress("Leaving each site out")(sites)

        verdict = bundle.verify(file, evidence, progress=evaluating, **limits)
    if as_json:
        show_json(verdict)
    elif verdict.passed:
        _show_pass(verdict)
    if not verdict.passed:
        listed = "".join(f"\n  {failure}" for failure in verdict.failures)
        raise VerificationError(
            f"{file} fails {counted(len(verdict.failures), 'check')}:{listed}\n"
            "Do not rely on this fit. Export it again, and if that fails too, tell the consortium."
        )


def _show_pass(verdict: "Verdict") -> None:
    sites = counted(len({*verdict.sites, *verdict.contributions}), "site")
    show(
        f'Passed: fit {verdict.fit} of "{verdict.analysis}", from {sites}. Every signature and '
        "link holds."
    )
    if verdict.contributions:
        show(
            f"The totals follow from {counted(len(verdict.contributions), 'signed contribution')}."
        )
    if verdict.recomputed and verdict.difference is not None:
        show(
            f"Recomputed: the largest difference is {verdict.difference:.1g} of the values' range, "
            f"within the tolerance of {verdict.tolerance:g}."
        )
    show("")
    called = {"log_head": "audit log head"}
    show(table(["what", "SHA-256"], [(called.get(k, k), v) for k, v in verdict.digests.items()]))
    show("")
    for note in verdict.notes:
        show(f"Note: {note}")
    if not verdict.unproven:
        show("The key, the roster and every site's receipts agree: no site is invented or omitted.")
        return
    show("This has shown consistency only:" if verdict.consistency_only else "Not shown:")
    for gap in verdict.unproven:
        show(f"  {gap}")
