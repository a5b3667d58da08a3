"""The demo as its user sees it: progress, a table and a report."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metahunt.method.intervals.quantiles import bounded_alpha
from metahunt.method.options import level
from metahunt.protocol.api import Summary
from metahunt.report.subject import Target
from metahunt.support.files import write_atomically
from metahunt_cli.analysis.printing import show_summary
from metahunt_cli.rehearsal.run import keep_serving
from metahunt_cli.terminal import progress, say, show, show_json, table, waiting, warn
from metahunt_rehearsal.demo import federation
from metahunt_rehearsal.demo.hospitals import simulate
from metahunt_rehearsal.federation.agents import run_agents
from metahunt_rehearsal.federation.coordinator import fresh_folder, local_hub

HELD_OUT = 6
_INTERVALS = {"truth_": "for the true value", "": "for its own study"}


def run_demo(n_sites: int, out: Path, *, serve: bool, as_json: bool) -> None:
    folder = fresh_folder(out / "federation", "demo")
    random = np.random.default_rng(0)
    held_out = [simulate(f"new-{number + 1}", random) for number in range(HELD_OUT)]
    members = [simulate(f"hospital-{number + 1:02}", random) for number in range(n_sites)]
    alpha = bounded_alpha(n_sites)

    with local_hub(folder) as hub:
        client, url = hub.client, hub.address.url
        name = federation.publish(client, folder)
        say(f'A coordinator at {url} has published the analysis "{name}".')
        say(f"{n_sites} hospitals enrol, learn from their own files, and send signed releases.")
        hospitals = [federation.as_member(hospital, folder) for hospital in members]
        run_agents(client, url, [name], hospitals, progress=progress("Hospitals"))
        fit = client.fit(name)
        say(f"The coordinator found {fit.n_bases} bases in {len(fit.sites)} submissions.")
        warn(fit.warnings)
        results = [federation.predict(client, name, target, folder, alpha) for target in held_out]

        report = out / "report.html"
        with waiting("Drawing the report"):
            people = pd.concat(hospital.patients for hospital in held_out)
            page = federation.report(hub, name, results, people, alpha)
        write_atomically(report, page.encode(), private=False)
        _show_results(client.summary(name, alpha=alpha), results, alpha, as_json)
        say(f"\nThe report is in {report}, and every party's files are in {folder}.")
        if serve:
            keep_serving(hub)


def _show_results(summary: Summary, targets: list[Target], alpha: float, as_json: bool) -> None:
    rows: list[dict[str, Any]] = []
    for target in targets:
        assert target.truth
        assert target.of_truth
        found = target.prediction.model_dump(include={"estimate", "lower", "upper"})
        found |= {"truth_lower": target.of_truth.lower, "truth_upper": target.of_truth.upper}
        numbers = {name: round(x, 2) for name, x in (found | {"truth": target.truth.mean}).items()}
        rows.append({"hospital": target.name, **target.covariates, **numbers})
        warn(f"{target.name}: {text}" for text in target.prediction.warnings)
    if as_json:
        show_json({"alpha": alpha, "summary": summary, "predictions": rows})
        return
    show("\nThe average treatment effect at the hospitals that took part")
    show_summary(summary, alpha, {})
    show(f"\nThe same at hospitals that sent nothing, with {level(alpha)} intervals")
    heads = ["hospital", *targets[0].covariates, "estimate", "truth"]
    lines = [
        [*map(row.get, heads), *(f"{row[k + 'lower']} to {row[k + 'upper']}" for k in _INTERVALS)]
        for row in rows
    ]
    show(table([*heads, *_INTERVALS.values()], lines))
    for kind, title in _INTERVALS.items():
        covered = sum(row[kind + "lower"] <= row["truth"] <= row[kind + "upper"] for row in rows)
        show(f"{covered} of {len(rows)} intervals {title} hold the truth.")
