"""The form that predicts for one target, and its results as a page, a table or a report.

A prediction changes nothing, so the form is a GET, and its address can be passed to a colleague.
"""

from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response

from metahunt.answers.fit import Fit
from metahunt.answers.results import Results
from metahunt.answers.target_models import target_model
from metahunt.errors import InputError
from metahunt.method.intervals.quantiles import CUSTOMARY_ALPHAS, bounded_alpha
from metahunt.method.options import Alpha
from metahunt.protocol import api
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.population import People
from metahunt.protocol.names import Name
from metahunt.report.downloads import prediction_table
from metahunt.report.parts.by_arm import arm_panels
from metahunt.report.parts.predicted import predictions
from metahunt.target.storage import as_bytes
from metahunt_coordinator import answers
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.web.downloads import csv_file, html_file, json_file
from metahunt_coordinator.web.fits import finished_fit
from metahunt_coordinator.web.pages import User, page_router, render
from metahunt_coordinator.web.population import Figure, figures_asked, people_of

router = page_router()
_PREFIX = "w."  # keeps a covariate that is called alpha or feature apart from those fields


@dataclass(frozen=True)
class Entry:
    """A covariate's place in the form. `levels` or `span` is what the fit's sites have."""

    name: str
    field: str
    value: str
    levels: list[str] | None
    span: tuple[float, float]


@router.get("/fits/{id}/predict")
def prediction_page(
    request: Request, id: Name, hub: Hub, user: User, alpha: Alpha | None = None, feature: str = ""
) -> Response:
    status, fit = finished_fit(hub, id, user)
    entries, people, usual = _entries(request, fit), _figures(request, fit), _usual_alpha(fit)
    results = Results(fit).asking(alpha=alpha or usual)
    feature = feature or next(iter(fit.subject.features), "")
    shown: dict[str, Any] = {"target": None, "problem": None}
    if alpha is not None:  # the form was sent
        try:
            covariates, population = _described(request, fit)
            results = results.asking(population=population)
            shown |= _prediction(results, covariates, feature)
        except InputError as error:
            results, shown["problem"] = results.asking(population=None), str(error)
    query = results.query.model_copy(update={"functional": results.focus})
    return render(
        request,
        "predict",
        422 if shown["problem"] else 200,
        **shown,
        fitted=status,
        fit=fit,
        subject=fit.subject,
        entries=entries,
        alphas=sorted({*CUSTOMARY_ALPHAS, usual, query.alpha}),
        query=query,
        feature=feature,
        people=people,
        asked=urlencode(
            {entry.field: entry.value for entry in entries}
            | {figure.field: figure.value for figure in people if figure.value}
            | {"alpha": query.alpha}
        ),
    )


def _prediction(results: Results[Fit], covariates: dict[str, Any], feature: str) -> dict[str, Any]:
    (target,) = results.new_sites([covariates], ["New site"])
    found, by_arm = predictions(results, [target], feature=feature), results.by_arm(target)
    # Where more sites are needed the page says so, with the form's own remedy.
    said = "unbounded_interval" if target.leading.sites_needed else None
    parts = {"target": target, "predicted": found, "by_arm": by_arm}
    warnings = [own for own in found.warnings if own.code != said]
    return parts | {"arm_panels": arm_panels(results, by_arm), "warnings": warnings}


@router.get("/fits/{id}/prediction.csv")
def download_prediction(
    request: Request, id: Name, hub: Hub, user: User, alpha: Alpha = 0.05
) -> Response:
    status, fit = finished_fit(hub, id, user)
    covariates, people = _described(request, fit)
    results = Results(fit).asking(alpha=alpha, population=people)
    table = prediction_table(results, *results.new_sites([covariates]))
    return csv_file(f"{status.analysis}-prediction.csv", table)


@router.get("/fits/{id}/report.html")
def download_report(
    request: Request, id: Name, hub: Hub, user: User, alpha: Alpha | None = None
) -> Response:
    (status, fit), asked = finished_fit(hub, id, user), api.ReportRequest()
    if alpha is not None:
        target, people = _described(request, fit)
        asked = api.ReportRequest(alpha=alpha, targets=[target], population=people)
    return html_file(f"{status.analysis}-report.html", answers.report(fit, asked))


@router.get("/fits/{id}/model.json")
def download_model(request: Request, id: Name, hub: Hub, user: User) -> Response:
    status, fit = finished_fit(hub, id, user)
    target, people = _described(request, fit)
    document = target_model(fit, api.ModelRequest(covariates=target, population=people))
    return json_file(f"{status.analysis}-model.json", as_bytes(document))


def _usual_alpha(fit: Fit) -> float:
    """Return the strictest customary level at which the page has a bounded interval to show."""
    if not fit.model.sites.lacks_curves.all():
        return api.Query().alpha
    return bounded_alpha(len(fit.model.held_out_sites) or len(fit.names))


def _described(request: Request, fit: Fit) -> tuple[dict[str, float | str], People | None]:
    manifest = fit.subject.question
    assert manifest
    typed = {entry.name: entry.value for entry in _entries(request, fit) if entry.value.strip()}
    target = check_covariates(typed, manifest.target_covariates, "The target")
    return target, people_of(manifest, _figures(request, fit))


def _figures(request: Request, fit: Fit) -> list[Figure]:
    assert fit.subject.question
    return figures_asked(fit.subject.question, fit.found.population, request.query_params)


def _entries(request: Request, fit: Fit) -> list[Entry]:
    sites, entries = fit.predicting.sites, []
    for name, levels in sites.encoding.levels.items():
        column = sites.covariates[:, sites.encoding.columns.index(name)]
        value = request.query_params.get(_PREFIX + name, "")
        entries.append(Entry(name, _PREFIX + name, value, levels, (column.min(), column.max())))
    return entries
