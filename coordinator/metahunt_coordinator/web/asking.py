"""The page that answers one more question of a fit. Its address can be passed to a colleague."""

from dataclasses import replace
from typing import Any

from fastapi import Request, Response

from metahunt.answers.fit import Fit
from metahunt.answers.results import Results
from metahunt.errors import InputError
from metahunt.method.options import Alpha, Scale
from metahunt.populations.strata import answer_each
from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt.support.validation import validate
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.web.fits import finished_fit
from metahunt_coordinator.web.pages import User, page_router, render
from metahunt_coordinator.web.question_form import Asking

router = page_router()


@router.get("/fits/{id}/ask")
def answer_page(
    request: Request,
    id: Name,
    hub: Hub,
    user: User,
    alpha: Alpha = 0.05,
    scale: Scale = "difference",
) -> Response:
    status, fit = finished_fit(hub, id, user)
    asking, typed = Asking(fit), dict(request.query_params)
    shown: dict[str, Any] = {"sources": {}, "problem": None}
    try:
        if scale not in asking.scales:
            raise InputError(f"This fit has no {scale.replace('_', ' ')}. Choose another scale.")
        asked = {"functional": asking.functional(typed), "alpha": alpha}
        results = Results(fit, validate(api.Query, asked, "The question"), scale)
        if fit.totals:
            shown["sources"]["All people together"] = _answers(replace(results, of_totals=True))
        if fit.of_sites:
            shown["sources"]["The average over the sites that released"] = _answers(results)
    except InputError as error:
        shown["problem"] = str(error)
    context = {"fitted": status, "subject": fit.subject, "asking": asking, "alpha": alpha}
    return render(request, "ask", 422 if shown["problem"] else 200, typed=typed, **context, **shown)


def _answers(results: Results[Fit]) -> dict[str, Any]:
    answers = answer_each(
        results.questions if results.is_open else [results.query.functional], results.summary
    )
    warnings = [warning for own in answers if own.found for warning in own.found.warnings]
    warnings += [own.refusal for own in answers if own.refusal]
    found = [results.subject.finding(own.functional, own.found) for own in answers if own.found]
    return {"findings": found, "warnings": warnings + results.followed.warnings}
