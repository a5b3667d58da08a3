"""The method's options as flags, shared by the `analysis` commands and `offline`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from metahunt.errors import InputError
from metahunt_cli.options import Covariates, Decimal, parse_pairs

if TYPE_CHECKING:
    from metahunt.answers.results import Results, Source
    from metahunt.client import Client
    from metahunt.client.remote import RemoteFit
    from metahunt.method.options import Scale
    from metahunt.populations.strata import Strata
    from metahunt.protocol.analysis.covariates import Covariate
    from metahunt.protocol.api import Query

FitId = Annotated[str | None, Option("--fit", help="By default, the newest.")]
# Turns a population's file into a field of a request.
Describe = Callable[..., dict[str, Any]]
_MODELS = "dirichlet, kernel_dirichlet, log_ratio, kernel_log_ratio, forest or neural_network."
_SCALES = ("difference", "ratio", "odds_ratio", "hazard_ratio")
_NO_COMPARISON = "--scale compares two groups. Give --subgroup and --versus."
_CONDITION = "FEATURE=VALUE, or FEATURE=LOW..HIGH. Repeat for more features or values."


@dataclass(frozen=True)
class FitFlags:
    method: Annotated[str, Option(help="auto or paper.")] = "auto"
    n_bases: Annotated[int | None, Option(help="K. By default, cross-validated.")] = None
    denoise: Annotated[bool, Option(help="d-fSPA, or plain fSPA.")] = True
    tune_denoising: Annotated[
        bool, Option("--tune-denoising", help="Cross-validate N and the radius.")
    ] = False
    min_neighbours: Annotated[float | None, Option(help="The denoising's N.")] = None
    radius: Annotated[float | None, Option(help="Its radius, in the functions' units.")] = None
    weight_model: Annotated[str | None, Option(help=_MODELS)] = None
    select_covariates: Annotated[
        bool, Option("--select-covariates", help="Choose them by cross-validation.")
    ] = False
    conformal: Annotated[str, Option(help="cross, split, cv+, jackknife+ or none.")] = "cross"
    n_folds: Annotated[int, Option(help="How many folds to draw.")] = 5
    fold: Annotated[
        list[str] | None,
        Option(metavar="SITE=LABEL", help="Your own folds; repeat for every site."),
    ] = None
    calibration: Annotated[
        list[str] | None, Option(metavar="SITE", help="A site that a split holds out; repeat.")
    ] = None
    quantile_alpha: Annotated[
        float | None, Option(help="Prepare --adapt quantile at this alpha.")
    ] = None
    random_state: Annotated[int, Option(help="Draws the folds and the split.")] = 0
    evaluate: Annotated[
        bool, Option("--evaluate", help="Score leave-one-site-out predictions beside baselines.")
    ] = False
    max_sites: Annotated[int, Option(help="The most sites that --evaluate leaves out.")] = 200

    def options(self, query: "Query", strata: "Strata") -> dict[str, Any]:
        """Return the fields of `FitOptions`. `query` says what an evaluation scores."""
        if self.tune_denoising and not self.denoise:
            raise InputError("--tune-denoising and --no-denoise disagree. Give one of them.")
        options = asdict(self)
        options["denoise"] = "cv" if options.pop("tune_denoising") else self.denoise
        options["folds"] = parse_pairs(options.pop("fold"), "--fold") or None
        evaluation = {**dict(query), "max_sites": options.pop("max_sites")}
        evaluation["functional"] = strata.or_baseline(query.functional)
        return options | {"evaluate": evaluation if self.evaluate else None}


@dataclass(frozen=True)
class TotalFlags:
    alpha: Annotated[float, Option(help="0.05 gives 95% intervals.")] = 0.05
    subgroup: Annotated[list[str] | None, Option(help=f"The mean where {_CONDITION}")] = None
    versus: Annotated[list[str] | None, Option(help="The subgroup to compare that with.")] = None
    scale: Annotated[
        str, Option(help="How to compare: difference, ratio, odds_ratio or hazard_ratio.")
    ] = "difference"
    at: Annotated[list[str] | None, Option(help="The value at FEATURE=VALUE; give each.")] = None

    def query(self, strata: "Strata", describe: Describe) -> "Query":
        from metahunt.protocol.api import Query
        from metahunt.support.validation import validate

        names = ("alpha", "band", "adapt", "bandwidth", "cover")
        own = {name: getattr(self, name) for name in names if hasattr(self, name)}
        own |= self._people(describe) | {"functional": self._functional(strata)}
        return validate(Query, own, "What to estimate")

    def _people(self, describe: Describe) -> dict[str, Any]:
        return {}

    def results(
        self, fit: "Source", query: "Query", *, contributions: bool = False
    ) -> "Results[Source]":
        from metahunt.answers.results import Results
        from metahunt.answers.scales import check_has_hazards

        if self.scale == "hazard_ratio" and fit.subject.question:
            check_has_hazards(fit.subject.question)
        results = Results(fit, query, cast("Scale", self.scale), contributions)
        compares = self.versus or (results.is_open and any(own.versus for own in results.questions))
        if self.scale != "difference" and not compares:
            raise InputError(_NO_COMPARISON)
        return results

    def at_the_coordinator(
        self, client: "Client", name: str, fit: str | None, *, contributions: bool = False
    ) -> "Results[RemoteFit]":
        from metahunt.client.remote import RemoteFit

        own = RemoteFit.at(client, name, fit)
        query = self.query(own.subject.strata, partial(client.people, name, fit=own.id))
        return self.results(own, query, contributions=contributions)

    @property
    def _is_pointwise(self) -> bool:
        return getattr(self, "pointwise", False) or getattr(self, "band", False)

    def _functional(self, strata: "Strata") -> Any:
        named = {
            "subgroup": _conditions(self.subgroup, "--subgroup"),
            "versus": _conditions(self.versus, "--versus"),
            "at": parse_pairs(self.at, "--at"),
        }
        functional: dict[str, Any] = {part: given for part, given in named.items() if given}
        if self.scale not in _SCALES:
            raise InputError(f"--scale must be one of {', '.join(_SCALES)}.")
        if self.versus:
            functional["scale"] = self.scale
        elif self.scale != "difference" and (
            self._is_pointwise or not (strata.arm or self.scale == "hazard_ratio")
        ):
            raise InputError(_NO_COMPARISON)
        if not self._is_pointwise:
            return functional or "mean"
        if functional:
            raise InputError(
                "--pointwise and --band give every grid point. Drop --subgroup or --at."
            )
        return None


@dataclass(frozen=True)
class SummaryFlags(TotalFlags):
    pointwise: Annotated[bool, Option("--pointwise", help="Every grid point, not the mean.")] = (
        False
    )
    population: Annotated[
        Path | None, Option(help="A target's own rows. Only figures about them are sent.")
    ] = None
    weights: Annotated[
        Path | None, Option(help='A table with a "weight" column and one row a grid point.')
    ] = None
    decimal: Decimal = None

    def _people(self, describe: Describe) -> dict[str, Any]:
        if self.population and self.weights:
            raise InputError("Both --population and --weights weigh the grid. Give one of them.")
        if self.weights:
            from metahunt.tables.inputs.targets import read_weights

            return {"target_weights": read_weights(self.weights, self.decimal).tolist()}
        return describe(self.population, decimal=self.decimal) if self.population else {}


@dataclass(frozen=True)
class QueryFlags(SummaryFlags):
    band: Annotated[bool, Option("--band", help="Every grid point, all covered at once.")] = False
    adapt: Annotated[str | None, Option(help="kernel or quantile: widths follow the target.")] = (
        None
    )
    bandwidth: Annotated[float, Option(help="The kernel's width, in median distances.")] = 3
    cover: Annotated[
        str, Option(help="estimate: what a new site's study would find. truth: its true value.")
    ] = "estimate"


@dataclass(frozen=True)
class TargetFlags:
    covariate: Covariates = None
    targets: Annotated[Path | None, Option(help="A table with one row a target.")] = None
    contributions: Annotated[
        bool, Option("--contributions", help="Also show how much each site counts.")
    ] = False

    def are_given(self, covariates: Mapping[str, "Covariate"]) -> bool:
        """With no covariates there is one target, which needs no description."""
        return bool(self.targets or self.covariate or not covariates)

    def names(self, covariates: Mapping[str, "Covariate"]) -> list[str] | None:
        from metahunt.tables.inputs.targets import read_target_names

        return read_target_names(self.targets, covariates) if self.targets else None

    def read(self, covariates: Mapping[str, "Covariate"], decimal: str | None) -> list[Any]:
        from metahunt.tables.inputs.targets import read_targets

        if self.targets and self.covariate:
            raise InputError(
                "Both --targets and --covariate describe the targets. Give one of them."
            )
        if self.targets:
            return read_targets(self.targets, covariates, decimal)
        return [parse_pairs(self.covariate)]


def _conditions(pairs: list[str] | None, flag: str) -> dict[str, Any]:
    values: dict[str, list[str]] = {}
    for pair in pairs or []:
        ((name, value),) = parse_pairs([pair], flag).items()
        values.setdefault(name, []).append(value)
    return {name: _as_range(given) or given for name, given in values.items()}


def _as_range(values: list[str]) -> dict[str, float | None] | None:
    """Return LOW..HIGH as a range. Anything else is a value, which may be a level with dots."""
    try:
        (value,) = values
        low, high = (float(end) if end.strip() else None for end in value.split(".."))
    except ValueError:
        return None
    return {"min": low, "max": high}
