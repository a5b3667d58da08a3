"""Predict one Many Labs 1 site from the other 35, through the real protocol."""

import argparse
import json
import os
import secrets
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from convert import HYPOTHESES, STATED, define, read_people
from rich.console import Console
from rich.progress import track

from metahunt import Client, MetaHuntError, population_weights
from metahunt.errors import InputError
from metahunt_coordinator.server import running
from metahunt_rehearsal.federation.agents import Member, run_agents

QUANTITIES = {"mean": "mean outcome", "cate": "treatment effect"}
messages = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


def federate(
    client: Client, url: str, people: pd.DataFrame, arguments: argparse.Namespace, work: Path
) -> dict[str, Any]:
    # Names are unique to this run, so that one coordinator can serve many runs.
    run = secrets.token_hex(3)
    names = {estimand: f"{arguments.hypothesis}-{estimand}-{run}" for estimand in QUANTITIES}
    for estimand, name in names.items():
        client.publish(define(name, arguments.hypothesis, estimand) | {"uncertainty": True})
    sites = {str(site): rows for site, rows in people.groupby("site")}
    for site, rows in sites.items():
        rows.drop(columns=["site", *STATED]).to_csv(work / f"{site}.csv", index=False)
    target = sites.pop(arguments.held_out)

    members = [
        Member(
            f"{site}-{run}", work / f"{site}.csv", work / f"{site}-home", dict(rows[STATED].iloc[0])
        )
        for site, rows in sites.items()
    ]
    bar = partial(track, description="Sites", console=messages)
    answers = run_agents(client, url, list(names.values()), members, progress=bar)
    declined = {
        estimand: {name.removesuffix(f"-{run}"): why.message for name, why in own.declined.items()}
        for estimand, own in zip(names, answers, strict=True)
    }

    arms = target.groupby("t")["y"].mean()
    observed = {"mean": target["y"].mean(), "cate": arms.loc[1] - arms.loc[0]}
    file = work / f"{arguments.held_out}.csv"
    return {
        estimand: predict(client, name, target, file, arguments.alpha)
        | {"observed": float(observed[estimand]), "declined": declined[estimand]}
        for estimand, name in names.items()
    }


def predict(
    client: Client, name: str, target: pd.DataFrame, file: Path, alpha: float
) -> dict[str, Any]:
    """The target's features weigh the grid and give its covariates. Its outcomes play no part."""
    manifest = client.manifest(name)
    weights = population_weights(manifest, file)
    covariates = {
        covariate: target[spec.mean_of or covariate].mean()
        for covariate, spec in manifest.target_covariates.items()
    }
    fit = client.fit(name, grid_weights=weights)
    (prediction,) = client.predict(name, covariates, alpha, "mean", weights, fit.id).predictions
    warnings = fit.warnings + prediction.warnings
    return prediction.model_dump() | {"sites": len(fit.sites), "warnings": warnings}


def show(results: dict[str, Any], arguments: argparse.Namespace) -> None:
    print(f"{arguments.hypothesis} at {arguments.held_out}, {1 - arguments.alpha:.0%} intervals")
    print(f"{'':18}{'sites':>6}{'estimate':>11}{'lower':>11}{'upper':>11}{'observed':>11}")
    for estimand, result in results.items():
        numbers = [result[part] for part in ("estimate", "lower", "upper", "observed")]
        cells = "".join(f"{'unbounded' if n is None else format(n, '.3f'):>11}" for n in numbers)
        print(f"{QUANTITIES[estimand]:18}{result['sites']:6}{cells}")
    for estimand, result in results.items():
        for site, reason in result["declined"].items():
            print(f"{site} declined the {QUANTITIES[estimand]}. {reason}")
        for warning in result["warnings"]:
            messages.print(f"Warning, {QUANTITIES[estimand]}: {warning}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wide", type=Path, help="the path of wide.csv")
    parser.add_argument("--hypothesis", choices=HYPOTHESES, default="anchoring2")
    parser.add_argument("--held-out", default="abington", help="the site to predict")
    parser.add_argument("--alpha", type=float, default=0.05, help="0.05 gives 95%% intervals")
    parser.add_argument(
        "--url",
        default=os.environ.get("METAHUNT_URL"),
        help="a running coordinator; by default METAHUNT_URL, or else one is started",
    )
    parser.add_argument("--token", help="its admin token; by default METAHUNT_TOKEN")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the sites' files")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    return parser.parse_args()


def main(arguments: argparse.Namespace) -> None:
    people = read_people(arguments.wide, arguments.hypothesis)
    if arguments.held_out not in (known := sorted(set(people["site"]))):
        raise InputError(f'No site is named "{arguments.held_out}". Choose from: {" ".join(known)}')
    if arguments.out and arguments.out.exists():
        raise InputError(f"{arguments.out} already exists. Give --out a new folder.")
    with ExitStack() as stack:
        work = arguments.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        work.mkdir(mode=0o700, parents=True, exist_ok=True)
        url, token = arguments.url, arguments.token
        if not url:
            address = stack.enter_context(running(work / "coordinator"))
            url, token = address.url, address.admin_token_file.read_text()
        results = federate(stack.enter_context(Client(url, token)), url, people, arguments, work)
    if arguments.json:
        print(json.dumps(results, indent=2))
    else:
        show(results, arguments)


if __name__ == "__main__":
    try:
        main(parse_arguments())
    except (MetaHuntError, OSError) as error:
        sys.exit(f"Error: {error}")
