"""The method's settings, defined once for Python, the REST API and the command line."""

from typing import Literal

from pydantic import Field

from metahunt.validation import Closed


class MethodOptions(Closed):
    method: Literal["auto", "paper"] = "auto"
    n_bases: int | None = Field(None, ge=1, description="K. Chosen by cross-validation if absent.")
    denoise: bool = Field(True, description="Average neighbouring sites before hunting (d-fSPA).")
    conformal: Literal["cross", "split"] = "cross"
    random_state: int = Field(0, ge=0, lt=2**32, description="Draws the folds and the split.")
