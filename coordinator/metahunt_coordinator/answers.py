"""What analysts ask of a finished fit. The API and the dashboard both come here."""

from functools import partial

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import attempt
from metahunt.answers.results import Results
from metahunt.errors import TooLargeError
from metahunt.protocol import api
from metahunt.report.page import render_report
from metahunt.report.site_page import render_site_page
from metahunt.report.word import as_word

MOST_VALUES = 1_000_000


def predict(fit: Fit, request: api.PredictionRequest) -> api.Predictions:
    each = fit.predicting.sites.n_published if request.functional is None else 1
    each += len(fit.names) if request.contributions else 0
    if len(request.targets) * each > MOST_VALUES:
        raise TooLargeError(
            f"A request of this kind can hold {MOST_VALUES // each} targets, and this one has "
            f'{len(request.targets)}. Send fewer at a time, or ask for the "mean" alone.'
        )
    return fit.predict(request, request.targets, request.contributions)


def report(fit: Fit, request: api.ReportRequest) -> str:
    """With targets, the request's people are theirs, and leave the sites' own answer as it is."""
    query = api.Query(**{name: getattr(request, name) for name in api.Query.model_fields})
    results = Results(fit, query)
    if request.site:
        return render_site_page(results, request.site)
    if not (request.targets or request.names):
        return render_report(results)
    predict = partial(results.new_sites, fit.checked(request.targets), request.names)
    targets = attempt("the predictions", predict, is_asked=True)
    return render_report(results.asking(population=None, target_weights=None), targets)


def word_report(fit: Fit, request: api.ReportRequest) -> bytes:
    return as_word(partial(report, fit, request))
