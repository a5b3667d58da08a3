"""The method's settings, defined once for Python, the REST API and the command line."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from metahunt.support.validation import Closed, added, validate

Alpha = Annotated[float, Field(ge=1e-6, lt=1)]
Scale = Literal["difference", "ratio", "odds_ratio", "hazard_ratio"]
WeightModelName = Literal[
    "dirichlet", "kernel_dirichlet", "log_ratio", "kernel_log_ratio", "forest", "neural_network"
]


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


class MethodOptions(Closed):
    """How to fit."""

    method: Literal["auto", "paper"] = "auto"
    n_bases: int | None = Field(None, ge=1, description="K. Chosen by cross-validation if absent.")
    denoise: bool | Literal["cv"] = Field(
        True, description='d-fSPA rather than fSPA. "cv" cross-validates N and the radius.'
    )
    min_neighbours: float | None = Field(None, gt=0, description="N. By default, ln(sites) / 2.")
    radius: float | None = Field(
        None, ge=0, description="Δ, in the functions' units. By default, the largest distance / 10."
    )
    weight_model: WeightModelName | None = Field(
        None, description="Naming one runs the published pipeline with it."
    )
    select_covariates: bool = Field(False, description="Choose covariates by cross-validation.")
    conformal: Literal["cross", "split", "cv+", "jackknife+", "none"] = "cross"
    n_folds: int = Field(5, ge=2, lt=2**31)
    quantile_alpha: Alpha | None = Field(
        None, description='Prepare intervals with adapt="quantile", at this alpha.'
    )
    random_state: int = Field(0, ge=0, lt=2**32, description="Draws the folds and the split.")

    @property
    def searches_widely(self) -> bool:
        """Whether cross-validation chooses more than the number of bases."""
        return self.denoise == "cv" or self.select_covariates

    @model_validator(mode="after")
    def _denoising_is_on(self) -> Self:
        if not self.denoise and (self.min_neighbours, self.radius) != (None, None):
            raise ValueError("min_neighbours and radius need denoising; drop them, or turn it on")
        return self


class IntervalOptions(Closed):
    """What an interval should cover, and how its width is set."""

    alpha: Alpha = Field(0.05, description="The share of intervals that may miss.")
    adapt: Literal["kernel", "quantile"] | None = Field(
        None, description="Let the width depend on the target's covariates."
    )
    bandwidth: float = Field(
        3, ge=1e-3, le=1e6, description="The kernel's width, in median distances between sites."
    )
    band: bool = Field(False, description="Cover the whole grid at once, not each point.")
    cover: Literal["estimate", "truth"] = added(
        "estimate", "What the new site's own study would estimate, or its true value."
    )


def interval_options(**settings: Any) -> IntervalOptions:
    return validate(IntervalOptions, settings, "A setting of the interval")
