"""The form that predicts for one target, and its results as a page, a table or a report.

A prediction changes nothing, so the form is a GET, and its address can be passed to a colleague.
"""

from dataclasses import dataclass, replace
from urllib.parse import urlencode

from fastapi import Request, Response

from metahunt.errors import InputError
from metahunt.method.intervals.quantiles import CUSTOMARY_ALPHAS, bounded_alpha
from metahunt.method.options import Alpha
from metahunt.populations.describing import own_means
from metahunt.populations.strata import answer_each
from metahunt.protocol import api
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.population import People
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.protocol.names import Name
from metahunt.report import notices
from metahunt.report.parts.by_arm import in_focus, target_by_arm
from metahunt.report.parts.predicted import comparisons, prediction_panels
from metahunt.target.storage import as_bytes
from metahunt_coordinator.answers import models, predictions, reports
from metahunt_coordinator.answers.people import in_the_fits_terms
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.fits import finished
from metahunt_coordinator.web.downloads import csv_file, html_file, json_file, prediction_table
from metahunt_coordinator.web.fits import finished_fit
from metahunt_coordinator.web.pages import User, page_router, render
from metahunt_coordinator.web.population import figures_asked, people_of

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
    result = finished_fit(hub, id, user)
    subject, entries = reports.subject_of(result), _entries(request, result)
    usual = _usual_alpha(result)
    query = in_focus(subject, api.Query(alpha=alpha or usual, functional="mean"))
    feature = feature or next(iter(subject.figures.features), "")
    target, by_arm, drawn, problem, warnings = None, None, [], None, list[str]()
    people = figures_asked(result, request.query_params)
    if alpha is not None:  # the form was sent
        try:
            covariates = _covariates(request, result)
            query = query.model_copy(update={"population": people_of(result, people)})
            (target,) = reports.predict_targets(hub, result, [covariates], None, query, user)
            means = own_means(result.manifest, covariates) if query.population else None
            query = in_the_fits_terms(result.manifest, result.status, query, means)[0]
            target = replace(target, name="New site")
            drawn = prediction_panels(subject, [target], query, feature)
            by_arm = target_by_arm(subject, target, query) if target.by_arm else None
            warnings = notices.of_targets(subject, [target])
            if target.leading.sites_needed:  # the page says so, with the form's own remedy
                warnings = [own for own in warnings if "interval is unbounded" not in own]
        except InputError as error:
            target, problem = None, str(error)
    return render(
        request,
        "predict",
        422 if problem else 200,
        fit=result.status,
        subject=subject,
        entries=entries,
        alphas=sorted({*CUSTOMARY_ALPHAS, usual, query.alpha}),
        query=query,
        feature=feature,
        target=target,
        drawn=drawn,
        by_arm=by_arm,
        compared=comparisons(subject, [target], query) if target else [],
        problem=problem,
        people=people,
        warnings=warnings,
        asked=urlencode(
            {entry.field: entry.value for entry in entries}
            | {figure.field: figure.value for figure in people if figure.value}
            | {"alpha": query.alpha}
        ),
    )


@router.get("/fits/{id}/prediction.csv")
def download_prediction(
    request: Request, id: Name, hub: Hub, user: User, alpha: Alpha = 0.05
) -> Response:
    result = finished_fit(hub, id, user)
    name, (target, people) = result.manifest.name, _described(request, result)
    asked = api.PredictionRequest(targets=[target], population=people, alpha=alpha, fit=id)

    def ask(functional: NamedFunctional) -> api.Prediction:
        question = asked.model_copy(update={"functional": functional})
        return predictions.predict(hub, name, question, user).predictions[0]

    subject, means = reports.subject_of(result), []
    if subject.figures.strata:
        answers = answer_each(subject.questions(asked), ask)
        means = [(own.functional, own.found) for own in answers if own.found]
    table = prediction_table(
        target, subject.figures.points, alpha, means or [(None, ask("mean"))], ask(None)
    )
    return csv_file(f"{name}-prediction.csv", table)


@router.get("/fits/{id}/report.html")
def download_report(
    request: Request, id: Name, hub: Hub, user: User, alpha: Alpha | None = None
) -> Response:
    result = finished_fit(hub, id, user)
    asked = api.ReportRequest(fit=id)
    if alpha is not None:
        target, people = _described(request, result)
        asked = api.ReportRequest(fit=id, alpha=alpha, targets=[target], population=people)
    name = result.manifest.name
    return html_file(f"{name}-report.html", reports.report(hub, name, asked, user))


@router.get("/fits/{id}/model.json")
def download_model(request: Request, id: Name, hub: Hub, user: User) -> Response:
    result = finished_fit(hub, id, user)
    name, (target, people) = result.manifest.name, _described(request, result)
    asked = api.ModelRequest(covariates=target, population=people, fit=id)
    return json_file(f"{name}-model.json", as_bytes(models.target_model(hub, name, asked, user)))


def _usual_alpha(result: finished.Result) -> float:
    """Return the strictest customary level at which the page has a bounded interval to show."""
    model = result.model
    if not model.sites.lacks_curves.all():
        return api.Query().alpha
    return bounded_alpha(len(model.held_out_sites) or len(result.status.sites))


def _described(
    request: Request, result: finished.Result
) -> tuple[dict[str, float | str], People | None]:
    target = _covariates(request, result)
    return target, people_of(result, figures_asked(result, request.query_params))


def _covariates(request: Request, result: finished.Result) -> dict[str, float | str]:
    typed = {entry.name: entry.value for entry in _entries(request, result) if entry.value.strip()}
    return check_covariates(typed, result.manifest.target_covariates, "The target")


def _entries(request: Request, result: finished.Result) -> list[Entry]:
    sites, entries = result.model.sites, []
    for name, levels in sites.encoding.levels.items():
        column = sites.covariates[:, sites.encoding.columns.index(name)]
        value = request.query_params.get(_PREFIX + name, "")
        entries.append(Entry(name, _PREFIX + name, value, levels, (column.min(), column.max())))
    return entries
