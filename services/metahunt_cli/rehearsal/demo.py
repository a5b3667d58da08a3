"""The demo as its user sees it: progress, a table and a report."""

import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from metahunt.method.options import level
from metahunt_cli.analysis.printing import show_summary, show_total
from metahunt_cli.rehearsal.printing import followed, keep_serving
from metahunt_cli.terminal import say, show, show_json, table, warn
from metahunt_rehearsal.demo.run import Demo, run_demo

_INTERVALS = {"truth_": "for the true value", "": "for its own study"}


def show_demo(n_sites: int, out: Path, *, serve: bool, as_json: bool) -> None:
    with followed() as tell:
        demo, folder = run_demo(n_sites, out, say, tell), out / "federation"
    _show_results(demo, as_json)
    say(f"\nEvery party's files are in {folder}. The report is in {out / 'report.html'}.")
    if serve:
        keep_serving(folder / "coordinator", demo.port, demo.site_home)
        return
    program = "metahunt" if shutil.which("metahunt") else sys.argv[0]
    hub, site = (own.as_posix() for own in (folder / "coordinator", demo.site_home))
    say(f"\nTo open the analyst's dashboard, run this, and sign in with {hub}/admin.token:")
    say(
        "  "
        + shlex.join([program, "coordinator", "serve", "--home", hub, "--port", str(demo.port)])
    )
    say("To open a hospital's own page, run this beside it:")
    say("  " + shlex.join([program, "site", "page", "--home", site]))


def _show_results(demo: Demo, as_json: bool) -> None:
    targets, alpha = demo.targets, demo.results.query.alpha
    rows: list[dict[str, Any]] = []
    for target in targets:
        assert target.truth
        assert target.of_truth
        found = target.prediction.model_dump(include={"estimate", "lower", "upper"})
        found |= {"truth_lower": target.of_truth.lower, "truth_upper": target.of_truth.upper}
        numbers = {name: round(x, 2) for name, x in (found | {"truth": target.truth.mean}).items()}
        rows.append({"hospital": target.name, **target.covariates, **numbers})
        warn(f"{target.name}: {text}" for text in target.prediction.warnings)
    results, totals = demo.results, replace(demo.results, of_totals=True)
    if as_json:
        overall = {"summary": results.summary(results.focus), "total": totals.summary(totals.focus)}
        show_json({"alpha": alpha, **overall, "predictions": rows})
        return
    show("\nFor all patients together, from the totals")
    show_total(totals)
    show("\nAt the average hospital, from the releases")
    show_summary(results)
    show(f"\nThe effect at hospitals that sent nothing, with {level(alpha)} intervals")
    heads = ["hospital", *targets[0].covariates, "estimate", "truth"]
    lines = [
        [*map(row.get, heads), *(f"{row[k + 'lower']} to {row[k + 'upper']}" for k in _INTERVALS)]
        for row in rows
    ]
    show(table([*heads, *_INTERVALS.values()], lines))
    for kind, title in _INTERVALS.items():
        covered = sum(row[kind + "lower"] <= row["truth"] <= row[kind + "upper"] for row in rows)
        show(f"{covered} of {len(rows)} intervals {title} hold the truth.")
