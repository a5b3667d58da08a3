"""The REST API from Python. The command line uses this same client."""

import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from zipfile import is_zipfile

from metahunt.authoring.analysis_file import read_analysis
from metahunt.authoring.drafting import can_stand_in
from metahunt.client.administering import Administering
from metahunt.client.calls import Calls, token_from_environment
from metahunt.client.following import follow
from metahunt.client.frames import PaperTables, PredictionTable, Rows, SummaryTable, as_records
from metahunt.client.questions import Functional, as_list, for_model, of_sites, over_people
from metahunt.client.transport import Transport
from metahunt.errors import (
    InputError,
    UnreachableError,
)
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.documents.record import FitRecord
from metahunt.protocol.names import check_name
from metahunt.support.files import is_for_word, write_atomically
from metahunt.support.notices import Notice, warn
from metahunt.support.validation import validate

if TYPE_CHECKING:
    import httpx
    import pandas as pd

    from metahunt.target.model import TargetModel

DEFAULT_URL = "http://127.0.0.1:8000"


class Client(Administering):
    """An admin's or analyst's connection. What is not given comes from the environment.

    After an outage, a request is sent up to `retries` more times. Only those for invites and
    tokens never are, since a late first try would cancel the secret that the second one returned.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        timeout: float = 60,
        retries: int = 3,
        *,
        transport: "httpx.BaseTransport | None" = None,
    ) -> None:
        token = token or token_from_environment()
        url = url or os.environ.get("METAHUNT_URL") or DEFAULT_URL
        self._http = Transport(url, token, timeout, carrier=transport)
        self._calls = Calls(self._http, retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        return self._http.url

    def close(self) -> None:
        self._http.close()

    def coordinator(self) -> api.CoordinatorInfo:
        """Return the coordinator's key and version."""
        return self._calls.ask(api.CoordinatorInfo, "GET", "/v1/coordinator")

    def publish(
        self, analysis: Analysis | Mapping[str, Any] | Path | str, replaces: str | None = None
    ) -> api.AnalysisStatus:
        """Publish an analysis, given as the path of its TOML file or as the same fields.

        The analysis that it `replaces` is closed, and sites that fetch that one are sent here.
        """
        if isinstance(analysis, Path | str):
            analysis = read_analysis(Path(analysis))
        request = validate(Analysis, analysis, "The analysis", code="invalid_analysis")
        published = self._calls.ask(
            api.AnalysisStatus,
            "POST",
            "/v1/analyses",
            request,
            replaces=None if replaces is None else check_name(replaces),
        )
        if replaces and replaces not in published.replaces:
            text = f'The coordinator is too old to replace "{replaces}". Close that yourself.'
            warn([Notice("not_replaced", text)])
        warn(published.warnings)
        return published

    def analyses(self) -> Rows[api.AnalysisStatus]:
        return self._calls.every(api.AnalysisStatus, "/v1/analyses")

    def status(self, name: str) -> api.AnalysisStatus:
        return self._calls.ask(api.AnalysisStatus, "GET", _route(name))

    def configure(
        self, name: str, *, closed: bool | None = None, refit: bool | None = None
    ) -> api.AnalysisStatus:
        """Close or reopen an analysis, or have it refit whenever its submissions change."""
        request = validate(api.AnalysisSettings, {"closed": closed, "refit": refit}, "A setting")
        return self._calls.ask(api.AnalysisStatus, "PATCH", _route(name), request)

    def access(self, name: str) -> api.Access:
        return self._calls.ask(api.Access, "GET", f"{_route(name)}/access")

    def grant_access(self, name: str, analyst: str) -> api.Access:
        return self._calls.ask(api.Access, "PUT", f"{_route(name)}/access/{check_name(analyst)}")

    def remove_access(self, name: str, analyst: str) -> api.Access:
        return self._calls.ask(api.Access, "DELETE", f"{_route(name)}/access/{check_name(analyst)}")

    def submissions(self, name: str) -> Rows[api.SubmissionStatus]:
        """Return each site's current submission."""
        return self._calls.every(api.SubmissionStatus, f"{_route(name)}/submissions")

    def participants(self, name: str) -> Rows[api.Participant]:
        """Return where each site stands: invited, enrolled, declined, submitted, and so on."""
        return self._calls.every(api.Participant, f"{_route(name)}/sites")

    def manifest(self, name: str) -> Manifest:
        """Return the published analysis, whose grid gives the order of values and weights."""
        return self._calls.signed(Manifest, f"{_route(name)}/manifest")

    def grid(self, name: str) -> "pd.DataFrame":
        """Return the grid's columns by `point`, to join to a frame of predicted curves."""
        import pandas as pd

        manifest = self.manifest(name)
        frame = pd.DataFrame(manifest.grid.points, pd.RangeIndex(len(manifest.grid), name="point"))
        frame.attrs["strata"] = list(manifest.strata)  # `population_weights` passes over these
        return frame

    def start_fit(
        self, name: str, *, grid_weights: Any = None, population: Any = None, **options: Any
    ) -> api.FitStatus:
        """Queue a fit of the current submissions. `options` are the fields of `FitOptions`.

        With a `population`, as in `predict`, the fit is for those people.
        """
        people = self.people(name, population, of_a_new_fit=True)
        if people and grid_weights is not None:
            raise InputError("Both population and grid_weights say who the people are. Give one.")
        options["grid_weights"] = as_list(
            people.pop("target_weights", grid_weights), "grid_weights"
        )
        options |= people
        request = validate(api.FitOptions, options, "An option of the fit")
        route, key = f"{_route(name)}/fits", secrets.token_hex(16)
        return self._calls.ask(api.FitStatus, "POST", route, request, idempotency_key=key)

    def fit_status(self, fit: str) -> api.FitStatus:
        return self._calls.ask(api.FitStatus, "GET", f"/v1/fits/{check_name(fit)}")

    def cancel(self, fit: str) -> api.FitStatus:
        """Make a queued or running fit fail. One that has ended stays as it is."""
        return self._calls.ask(api.FitStatus, "DELETE", f"/v1/fits/{check_name(fit)}")

    def fit(self, name: str, *, timeout: float = 3600, **options: Any) -> api.FitStatus:
        """Start a fit and wait until it has finished, for at most `timeout` seconds."""
        return self.wait(self.start_fit(name, **options).id, timeout)

    def wait(self, fit: str, timeout: float = 3600) -> api.FitStatus:
        """Wait until a fit has finished, even through a restart of the coordinator."""
        return next(status for status in self.watch(fit, timeout) if status.state == "finished")

    def watch(self, fit: str, timeout: float = 3600) -> Iterator[api.FitStatus]:
        """Wait likewise, and yield each status on the way. The last is the finished fit's."""
        return follow(lambda: self.fit_status(fit), timeout)

    def fits(self, name: str) -> Rows[api.FitStatus]:
        """Return the analysis's fits, newest first."""
        return self._calls.every(api.FitStatus, f"{_route(name)}/fits")

    def record(self, fit: str) -> FitRecord:
        """Return a finished fit's signed record."""
        return self._calls.signed(FitRecord, f"/v1/fits/{check_name(fit)}/record")

    def export(self, name: str, out: Path | str, fit: str | None = None) -> api.FitStatus:
        """Write the bundle that `metahunt verify` checks, by default for the newest fit."""
        fit = fit or self.status(name).latest_fit  # with none, the coordinator explains
        bundle = self._calls.exchange("GET", f"{_route(name)}/bundle", fit=fit and check_name(fit))
        if not (fit and is_zipfile(BytesIO(bundle))):
            raise UnreachableError(
                f"{self.url} answered with no bundle. Check any proxy, and try again."
            )
        write_atomically(Path(out), bundle)
        return self.fit_status(fit)

    def people(
        self,
        name: str,
        population: Any,
        fit: str | None = None,
        decimal: str | None = None,
        *,
        of_a_new_fit: bool = False,
    ) -> dict[str, Any]:
        """Return all that would be sent of a `population`, as keywords for further calls."""

        def has_stand_ins(manifest: Manifest) -> bool:
            if of_a_new_fit:
                is_open = manifest.grid.weights is None and can_stand_in(manifest)
                return is_open and self.coordinator().newest_format > 2
            latest = fit or self.status(name).latest_fit
            return latest is not None and self.fit_status(latest).stand_ins

        return over_people(population, lambda: self.manifest(name), has_stand_ins, decimal)

    def predict(
        self,
        name: str,
        targets: Any,
        alpha: float = 0.05,
        functional: Functional = None,
        target_weights: Any = None,
        fit: str | None = None,
        *,
        population: Any = None,
        **interval: Any,
    ) -> PredictionTable:
        """Predict for `targets`: a DataFrame, a list of covariate mappings, or one mapping.

        `functional` is None, "mean", or a mapping with "subgroup", "versus" and "scale", or "at".
        `interval` takes `adapt`, `bandwidth`, `band` and `cover`, as `MetaHunt.predict_interval`
        does, and `contributions=True` adds how much each site counts.

        `population` is the targets' people: their rows as a DataFrame or a file, which stay here,
        or a mapping with their "shares" and "numbers".
        """
        people = self.people(name, population, fit)
        fields = of_sites(alpha, functional, target_weights, fit, people) | interval
        fields["targets"] = as_records(targets)
        request = validate(api.PredictionRequest, fields, "The request")
        answer = self._calls.ask(PredictionTable, "POST", f"{_route(name)}/predictions", request)
        if hasattr(targets, "columns"):
            answer.labels = list(targets.index)
        return answer

    def summary(
        self,
        name: str,
        functional: Functional = "mean",
        target_weights: Any = None,
        alpha: float = 0.05,
        fit: str | None = None,
        *,
        population: Any = None,
        leave_one_out: bool = False,
    ) -> SummaryTable:
        """Return what the sites found together. `functional=None` gives the pooled curve."""
        people = self.people(name, population, fit)
        fields = of_sites(alpha, functional, target_weights, fit, people)
        fields["leave_one_out"] = leave_one_out
        request = validate(api.SummaryRequest, fields, "The request")
        return self._calls.ask(SummaryTable, "POST", f"{_route(name)}/summary", request)

    def total(
        self,
        name: str,
        functional: Functional = "mean",
        alpha: float = 0.05,
        fit: str | None = None,
    ) -> api.Total:
        """Return an answer for all people together, from an analysis's opened totals."""
        fields = {"functional": functional, "alpha": alpha, "fit": fit}
        request = validate(api.TotalRequest, fields, "The request")
        return self._calls.ask(api.Total, "POST", f"{_route(name)}/total", request)

    def tables(
        self,
        name: str,
        scale: str = "difference",
        alpha: float = 0.05,
        fit: str | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> PaperTables:
        """Return a paper's tables, or those with these `names`, as a dict of DataFrames."""
        wanted = [names] if isinstance(names, str) else names
        fields = {"scale": scale, "alpha": alpha, "fit": fit, "names": wanted}
        request = validate(api.TablesRequest, fields, "The request")
        found = self._calls.ask(api.Tables, "POST", f"{_route(name)}/tables", request)
        warn(own for own in found.warnings if names or own.code != "table_absent")
        return PaperTables(found)

    def target_model(
        self,
        name: str,
        covariates: Any = None,
        fit: str | None = None,
        population: Any = None,
        *,
        site: str | None = None,
    ) -> "TargetModel":
        """Return the model for a new site with these `covariates`, or for a `site` that took part.

        `population` is as in `predict`, or weights over the grid. A missing feature gets those
        people's average.
        """
        from metahunt.target.model import TargetModel
        from metahunt.target.storage import parse_model

        request = for_model(covariates, site, fit, self.people(name, population, fit))
        answer = self._calls.exchange("POST", f"{_route(name)}/model", request)
        model = TargetModel(parse_model(answer, "The coordinator's answer"))
        warn(model.document.notices)
        return model

    def report(
        self,
        name: str,
        targets: Any = None,
        *,
        fit: str | None = None,
        alpha: float = 0.05,
        functional: Functional = "mean",
        target_weights: Any = None,
        names: Sequence[str] | None = None,
        site: str | None = None,
        population: Any = None,
        out: Path | str | None = None,
        **interval: Any,
    ) -> str:
        """Return a fit's report as one page of HTML, with predictions for any `targets`.

        With `site`, it is the page to send back to that site, and names no other.
        With `out`, a name that ends in .html or .docx, it is written there and that is returned.
        """
        route = f"{_route(name)}/report" + ".docx" * is_for_word(Path(out or ""))
        people = self.people(name, population, fit)
        fields = of_sites(alpha, functional, target_weights, fit, people) | interval
        fields |= {
            "targets": as_records([] if targets is None else targets),
            "site": site,
            "names": None if names is None else list(map(str, names)),
        }
        request = validate(api.ReportRequest, fields, "The request")
        content = self._calls.exchange("POST", route, request)
        if out:
            write_atomically(Path(out), content, private=False)
        return str(out) if out else content.decode(errors="replace")


def _route(name: str) -> str:
    return f"/v1/analyses/{check_name(name)}"
