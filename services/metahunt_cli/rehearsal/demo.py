"""The demo as its user sees it: progress, a table and a report."""

from pathlib import Path
from typing import Any

from metahunt.method.options import level
from metahunt_cli.analysis.printing import show_summary
from metahunt_cli.rehearsal.printing import followed, keep_serving
from metahunt_cli.terminal import say, show, show_json, table, warn
from metahunt_rehearsal.demo.run import Demo, run_demo

_INTERVALS = {"truth_": "for the true value", "": "for its own study"}


def show_demo(n_sites: int, out: Path, *, serve: bool, as_json: bool) -> None:
    with followed() as tell:
        demo, folder = run_demo(n_sites, out, say, tell), out / "federation"
    _show_results(demo, as_json)
    say(f"\nThe report is in {out / 'report.html'}, and every party's files are in {folder}.")
    if serve:
        keep_serving(folder / "coordinator")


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
    if as_json:
        show_json({"alpha": alpha, "summary": demo.results.summary("mean"), "predictions": rows})
        return
    show("\nAt the hospitals that took part")
    show_summary(demo.results)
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
