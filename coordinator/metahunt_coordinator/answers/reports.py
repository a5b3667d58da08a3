"""A fit and its predictions as the subject of a page: the report, or the dashboard."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from metahunt.answers.omissions import attempt
from metahunt.answers.queries import check_functional
from metahunt.answers.terms import Terms
from metahunt.errors import InputError
from metahunt.populations.strata import Strata
from metahunt.protocol import api
from metahunt.report.figures.gallery import Figures
from metahunt.report.page import render_report
from metahunt.report.parts.by_arm import in_focus
from metahunt.report.site_page import render_site_page
from metahunt.report.subject import Subject, Target, as_targets
from metahunt.support.text import relabelled
from metahunt_coordinator.answers import predictions
from metahunt_coordinator.answers.caveats import doubts_of
from metahunt_coordinator.answers.models import site_models
from metahunt_coordinator.answers.people import in_the_fits_terms
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller


def report(coordinator: Coordinator, name: str, request: api.ReportRequest, by: Caller) -> str:
    result = finished.load(coordinator, name, request.fit, by)
    check_functional(result.manifest, request.functional)
    own, coarse = in_the_fits_terms(result.manifest, result.status, request)
    query = in_focus(subject := subject_of(result, more=coarse), own)
    if request.site:
        return render_site_page(subject, *site_models(result, request.site), query)
    asked = query.model_copy(
        update={name: getattr(request, name) for name in api.OverPeople.model_fields}
    )
    predict = partial(
        predict_targets, coordinator, result, request.targets, request.names, asked, by
    )
    return render_report(subject, attempt("the predictions", predict, is_asked=True), query)


def subject_of(
    result: finished.Result, names: Mapping[str, str] | None = None, more: Sequence[str] = ()
) -> Subject:
    """`names` gives labels in place of the sites' registered names, and `more` further warnings."""
    manifest, status, record = result.manifest, result.status, result.record
    labels, terms = _labels(status.sites, names or {}), Terms.of(manifest)
    doubts = doubts_of(manifest, status, result.model, None)
    warnings = [*status.out_of_date, *doubts, *status.warnings, *more]
    return Subject(
        title=manifest.title or manifest.name,
        question=manifest,
        figures=Figures(
            result.model,
            manifest.grid.points,
            list(labels.values()),
            terms.quantity,
            Strata.of(manifest),
            manifest.labels,
            terms,
        ),
        summary=status,
        options=api.FitOptions.model_validate(status.options),
        made_at=record.finished_at,
        software=record.software["metahunt"],
        warnings=[relabelled(own, labels) for own in dict.fromkeys(warnings)],
        digests={
            "Fit": status.id,
            "Fit record": status.record_digest or "",
            "Manifest": record.manifest_digest,
            "Model": record.model_digest,
            "Result": record.result_digest,
            "Audit log head": record.log_head,
            "Coordinator's key": result.coordinator,
        },
        releases={labels[own.site]: own.release_digest for own in record.submissions},
    )


def _labels(sites: Sequence[str], names: Mapping[str, str]) -> dict[str, str]:
    """Two sites with one label are told apart by their registered names."""
    wanted = {site: names.get(site) or site for site in sites}
    uses = Counter(wanted.values())
    return {site: own if uses[own] == 1 else f"{own} ({site})" for site, own in wanted.items()}


def predict_targets(
    coordinator: Coordinator,
    result: finished.Result,
    targets: list[dict[str, float | str]],
    names: list[str] | None,
    query: api.Query,
    by: Caller,
) -> list[Target]:
    if names is not None and len(names) != len(targets):
        raise InputError(f"There are {len(targets)} targets and {len(names)} names. Name each.")
    if not targets:
        return []

    def predict(asked: api.Query, some: slice) -> list[api.Prediction]:
        request = api.PredictionRequest(**dict(asked), targets=targets[some], fit=result.status.id)
        return predictions.predict(coordinator, result.manifest.name, request, by).predictions

    checked = predictions.checked_targets(result.manifest, targets)
    return as_targets(subject_of(result), names, checked, query, predict)
