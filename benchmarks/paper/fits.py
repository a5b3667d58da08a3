"""A fit of some rows by each party's own code, but without masks or a server."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.site_answers import computed, published, site_answer
from benchmarks.totals import direct
from metahunt.answers.fit import Fit, Origin
from metahunt.answers.paper.gathering import tables
from metahunt.answers.subject import Subject
from metahunt.client.frames import PaperTables
from metahunt.errors import PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitOptions, FitSummary, TablesRequest
from metahunt.support.arrays import Array
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy


def releases_of(manifest: Manifest, rows: pd.DataFrame) -> dict[str, Answer]:
    """Return the answers of the sites whose policy lets them release."""
    found, stated = {}, [name for name, own in manifest.covariates.items() if not own.computed]
    for site, own in rows.groupby("site") if manifest.has_releases else ():
        with suppress(PolicyError):
            covariates = own[stated].to_dict("records")[0] if stated else None
            found[str(site)] = site_answer(manifest, own, "auto", Policy(), covariates=covariates)  # type: ignore[arg-type]
    return found


def fit_of(
    analysis: Mapping[str, Any], rows: pd.DataFrame, releases: Mapping[str, Answer] | None = None
) -> tuple[Fit, Array]:
    """Also return each row's weight in any totals."""
    manifest, options = published(analysis), FitOptions()
    releases = releases_of(manifest, rows) if releases is None else releases
    model, found = None, FitSummary(doubts=[])
    if len(releases) > 1:
        model, found = computed(manifest, list(releases.values()), options)
    totals, weights = (
        direct.opened(manifest, rows) if manifest.totals else (None, np.ones(len(rows)))
    )
    origin = Origin(
        manifest.name, "", id="benchmark", contributors=list(map(str, set(rows["site"])))
    )
    return Fit(
        Subject.of(manifest), model, list(releases), found, options, origin, totals=totals
    ), weights


def tables_of(fit: Fit, *names: str, scale: str = "difference") -> PaperTables:
    request = TablesRequest.model_validate({"scale": scale, "names": names or None})
    return PaperTables(tables(fit, request))
