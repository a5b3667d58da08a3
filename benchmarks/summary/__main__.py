"""Coverage of the summary and of the true value: python -m benchmarks.summary"""

from functools import partial
from itertools import product

import numpy as np

from benchmarks.reporting import print_table, ratio_with_error, with_error
from benchmarks.runner import Result, Study, load, parse_study
from benchmarks.summary.sites import KINDS, draw_sites, typical_error
from metahunt import MetaHunt
from metahunt.method.functionals import measure
from metahunt.method.sites.checks import check_sites
from metahunt.method.summary.overall import summarise_sites

BATCH, NEW_SITES = 250, 200


def _batches(study: Study, kind: str, ratio: float) -> list[tuple[str, float, int, int]]:
    """A mean or an effect moves with its truth, and nothing else does. One pool serves any τ."""
    numbers, count = (range(1), 60) if study.quick else (range(8), BATCH)
    return list(product([kind], [ratio * (kind == "rare events")], numbers, [count]))


def _pool(study: Study, kind: str, ratio: float) -> Result:
    batches = [load(study.path("summary sites", *key)) for key in _batches(study, kind, ratio)]
    pool = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    if kind != "rare events":
        shifts = np.random.default_rng(8).normal(0, ratio * typical_error(kind), len(pool["F"]))
        pool["truth"] += shifts - shifts.mean()
        pool["F"] += (shifts - shifts.mean())[:, None]
    return pool


def federations(study: Study, kind: str, ratio: float, n_sites: int) -> Result:
    """Draw federations from a pool of sites. Every other fit has a covariate that is only noise."""
    pool, random = _pool(study, kind, ratio), np.random.default_rng([7, n_sites])
    truths, bounds = pool.pop("truth"), (0, 1) if kind == "rare events" else None
    n_summaries, n_fits = (10, 2) if study.quick else (600, 60)
    summaries, fits = [], []
    for run in range(n_summaries):
        order = random.permutation(len(truths))
        given = {name: part[order[:n_sites]] for name, part in pool.items()}
        W = random.normal(size=(n_sites + NEW_SITES, run % 2))
        sites = check_sites(W[:n_sites], bounds=bounds, **given)
        found = summarise_sites(sites, measure("mean", sites.norm, sites.support), 0.05, [])
        summaries.append([found.lower <= truths.mean() <= found.upper, found.p_value < 0.05])
        if run < n_fits:
            model, new = (
                MetaHunt(bounds=bounds).fit(W[:n_sites], **given),
                truths[order[n_sites:]][:NEW_SITES],
            )
            true, own = (
                model.predict_interval(W[-len(new) :], functional="mean", cover=cover)
                for cover in ("truth", "estimate")
            )
            covered = np.mean((true.lower <= new) & (new <= true.upper))
            fits.append([covered, *(np.mean(ends.upper - ends.lower) for ends in (true, own))])
    return {"summaries": summaries, "fits": fits}


def main() -> None:
    study, _ = parse_study(__doc__)
    ratios, counts = ([0.0], [5, 50]) if study.quick else ([0.0, 0.5, 1.0, 2.0], [5, 12, 50, 100])
    drawn = [key for setting in product(KINDS, ratios) for key in _batches(study, *setting)]
    study.run("summary sites", draw_sites, drawn)
    keys = list(product(KINDS, ratios, counts))
    found = dict(zip(keys, study.run("summaries", partial(federations, study), keys), strict=True))
    header = ["kind", "τ / error", *(f"{count} sites" for count in counts)]

    def table(title: str, part: str, column: int, among: list[float]) -> None:
        rows = [
            [kind, ratio, *(with_error(found[kind, ratio, n][part][:, column]) for n in counts)]
            for kind, ratio in product(KINDS, among)
        ]
        print_table(title, header, rows)

    table("Coverage of the summary's 95% interval", "summaries", 0, ratios)
    table("Coverage of a new site's true value", "fits", 0, ratios)
    table("How often the 5% test rejects, where sites agree", "summaries", 1, [0.0])
    lengths = [ratio_with_error(*found[kind, 0.0, 50]["fits"].T[1:]) for kind in KINDS]
    print_table(
        "The truth's interval over the conformal one, 50 sites that agree", list(KINDS), [lengths]
    )


if __name__ == "__main__":
    main()
