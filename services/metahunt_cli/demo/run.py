"""The demo as its user sees it: progress, a table and a report."""

import shutil
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np

from metahunt.client import Client
from metahunt.errors import InputError
from metahunt.files import read_text, unwritable, write_atomically
from metahunt.method.conformal import scores_needed
from metahunt_cli.demo import federation
from metahunt_cli.demo.federation import Result
from metahunt_cli.demo.hospitals import simulate
from metahunt_cli.demo.report import render_report
from metahunt_cli.terminal import progress, say, show, show_json, show_table, warn
from metahunt_coordinator.server import running

HELD_OUT = 6


def run_demo(n_sites: int, out: Path, *, serve: bool, as_json: bool) -> None:
    folder = _fresh_folder(out / "federation")
    random = np.random.default_rng(0)
    held_out = [simulate(f"new-{number + 1}", random) for number in range(HELD_OUT)]
    members = [simulate(f"hospital-{number + 1:02}", random) for number in range(n_sites)]
    alpha = next(alpha for alpha in (0.05, 0.1, 0.2) if scores_needed(alpha) <= n_sites)

    with (
        running(folder / "coordinator") as address,
        Client(address.url, read_text(address.admin_token_file)) as client,
    ):
        name = federation.publish(client, folder)
        say(f'A coordinator at {address.url} has published the analysis "{name}".')
        say(f"{n_sites} hospitals enrol, learn from their own files, and send signed releases.")
        for hospital in progress("Hospitals")(members):
            federation.take_part(client, address.url, name, hospital, folder)
        fit = client.fit(name)
        say(f"The coordinator found {fit.n_bases} bases in {len(fit.sites)} submissions.")
        warn(fit.warnings)
        results = [federation.predict(client, name, target, folder, alpha) for target in held_out]

        report = out / "report.html"
        write_atomically(report, render_report(results, fit, alpha).encode(), private=False)
        _show_results(results, alpha, as_json)
        say(f"\nThe report is in {report}, and every party's files are in {folder}.")
        if serve:
            say(f"Serving {address.url}/docs until Ctrl-C. Token: {address.admin_token_file}")
            with suppress(KeyboardInterrupt):
                Event().wait()


def _fresh_folder(folder: Path) -> Path:
    """Clear an earlier demo's files, and nobody else's."""
    marker = folder / ".metahunt-demo"
    if folder.exists() and not marker.exists():
        raise InputError(f"{folder} exists, and the demo did not make it. Choose another --out.")
    try:
        if folder.exists():
            shutil.rmtree(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    write_atomically(marker, b"The next demo replaces this folder.\n", private=False)
    return folder


def _show_results(results: list[Result], alpha: float, as_json: bool) -> None:
    rows = [
        {"hospital": result.hospital.name}
        | result.hospital.covariates
        | dict(zip(("estimate", "lower", "upper"), result.mean.round(2).tolist(), strict=True))
        | {"truth": round(result.truth, 2)}
        for result in results
    ]
    warn(f"{result.hospital.name}: {text}" for result in results for text in result.warnings)
    if as_json:
        show_json({"alpha": alpha, "predictions": rows})
        return
    show(
        f"\nAverage treatment effect at hospitals that sent nothing, with {1 - alpha:.0%} intervals"
    )
    show_table(list(rows[0]), [list(row.values()) for row in rows])
    covered = sum(result.covered for result in results)
    show(f"{covered} of {len(results)} intervals hold the truth.")
