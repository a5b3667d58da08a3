"""The REST API from Python. The command line uses this same client."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from metahunt.arrays import finite_array
from metahunt.errors import AuthenticationError, FitError, InputError
from metahunt.files import read_text
from metahunt.protocol import api
from metahunt.protocol.keys import decode_public_key
from metahunt.protocol.manifest import Analysis, Manifest
from metahunt.protocol.names import check_name
from metahunt.tables.analysis_file import read_analysis
from metahunt.transport import Transport
from metahunt.validation import validate

DEFAULT_URL = "http://127.0.0.1:8000"
Item = TypeVar("Item")


class Client:
    """An admin's or analyst's connection. What is not given comes from the environment."""

    def __init__(
        self, url: str | None = None, token: str | None = None, timeout: float = 60
    ) -> None:
        token = token or os.environ.get("METAHUNT_TOKEN")
        if not token and (file := os.environ.get("METAHUNT_TOKEN_FILE")):
            token = read_text(Path(file))
        if not token:
            raise AuthenticationError(
                "No token was given. Set METAHUNT_TOKEN; the first one is in admin.token in the "
                "coordinator's home."
            )
        self._http = Transport(url or os.environ.get("METAHUNT_URL") or DEFAULT_URL, token, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def invite(self, site: str, days: float = 14, replace_key: bool = False) -> api.IssuedInvite:
        """Make a one-time code with which `site` can enrol."""
        fields = {"site": site, "days": days, "replace_key": replace_key}
        request = validate(api.InviteRequest, fields, "The invite")
        return self._http.ask(api.IssuedInvite, "POST", "/v1/invites", request)

    def sites(self) -> list[api.SiteStatus]:
        return self._every(api.Page[api.SiteStatus], "/v1/sites")

    def issue_token(self, name: str) -> api.IssuedToken:
        """Make an analyst's token. An earlier token of that name stops working."""
        request = api.TokenRequest(name=check_name(name))
        return self._http.ask(api.IssuedToken, "POST", "/v1/tokens", request)

    def publish(self, analysis: Analysis | Mapping[str, Any] | Path | str) -> api.AnalysisStatus:
        """Publish an analysis, given as the path of its TOML file or as the same fields."""
        if isinstance(analysis, Path | str):
            analysis = read_analysis(Path(analysis))
        request = validate(Analysis, analysis, "The analysis", code="invalid_analysis")
        return self._http.ask(api.AnalysisStatus, "POST", "/v1/analyses", request)

    def analyses(self) -> list[api.AnalysisStatus]:
        return self._every(api.Page[api.AnalysisStatus], "/v1/analyses")

    def status(self, name: str) -> api.AnalysisStatus:
        return self._http.ask(api.AnalysisStatus, "GET", _route(name))

    def submissions(self, name: str) -> list[api.SubmissionStatus]:
        """Return each site's current submission."""
        return self._every(api.Page[api.SubmissionStatus], f"{_route(name)}/submissions")

    def manifest(self, name: str) -> Manifest:
        """Return the published analysis, whose grid gives the order of values and weights."""
        coordinator = self._http.ask(api.CoordinatorInfo, "GET", "/v1/coordinator")
        envelope = self._http.exchange("GET", f"{_route(name)}/manifest")
        return Manifest.verified(envelope, decode_public_key(coordinator.public_key))

    def start_fit(self, name: str, *, grid_weights: Any = None, **options: Any) -> api.FitStatus:
        """Queue a fit of the current submissions. `options` are the fields of `FitOptions`."""
        options["grid_weights"] = _as_list(grid_weights, "grid_weights")
        request = validate(api.FitOptions, options, "An option of the fit")
        return self._http.ask(api.FitStatus, "POST", f"{_route(name)}/fits", request)

    def fit_status(self, fit: str) -> api.FitStatus:
        return self._http.ask(api.FitStatus, "GET", f"/v1/fits/{check_name(fit)}")

    def fit(self, name: str, *, timeout: float = 3600, **options: Any) -> api.FitStatus:
        """Start a fit and wait until it has finished, for at most `timeout` seconds."""
        fit = self.start_fit(name, **options)
        deadline, pause = time.monotonic() + timeout, 0.05
        while fit.state in ("queued", "running"):
            if time.monotonic() > deadline:
                raise FitError(
                    f"Fit {fit.id} is still {fit.state} after {timeout:g} seconds. It goes on at "
                    "the coordinator, and predictions will use it once it has finished.",
                    code="fit_timeout",
                )
            time.sleep(pause := min(1.5 * pause, 2))
            fit = self.fit_status(fit.id)
        if fit.state == "failed":
            raise FitError(f"Fit {fit.id} failed. {fit.error}")
        return fit

    def predict(
        self,
        name: str,
        targets: Any,
        alpha: float = 0.05,
        functional: str | Mapping[str, Any] | None = None,
        target_weights: Any = None,
        fit: str | None = None,
        **interval: Any,
    ) -> api.Predictions:
        """Predict for `targets`: a DataFrame, a list of covariate mappings, or one mapping.

        `functional` is None, "mean", or a mapping with "subgroup", "versus" or "at". `interval`
        takes `adapt`, `bandwidth` and `band`, as `MetaHunt.predict_interval` does, and
        `contributions=True` adds how much each site counts.
        """
        fields = interval | {
            "targets": _as_records(targets),
            "alpha": alpha,
            "functional": functional,
            "target_weights": _as_list(target_weights, "target_weights"),
            "fit": fit,
        }
        request = validate(api.PredictionRequest, fields, "The request")
        return self._http.ask(api.Predictions, "POST", f"{_route(name)}/predictions", request)

    def _every(self, kind: type[api.Page[Item]], path: str) -> list[Item]:
        page = self._http.ask(kind, "GET", path)
        items = page.items
        while page.next is not None:
            page = self._http.ask(kind, "GET", path, after=page.next)
            items += page.items
        return items


def _route(name: str) -> str:
    return f"/v1/analyses/{check_name(name)}"


def _as_list(weights: Any, name: str) -> Any:
    return None if weights is None else finite_array(weights, name, 1).tolist()


def _as_records(targets: Any) -> list[dict[str, Any]]:
    if hasattr(targets, "columns"):
        targets = targets.to_dict("records")
    elif hasattr(targets, "items"):
        targets = [targets]
    try:
        # NumPy's scalars become Python's own.
        return [
            {key: value.item() if hasattr(value, "item") else value for key, value in row.items()}
            for row in targets
        ]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "targets must be a DataFrame, or one mapping of covariates each."
        ) from None
