"""Totals: where they stand, what the trustee is given, and what they answer."""

from typing import Literal

from pydantic import BaseModel, Field

from metahunt.method.options import Alpha
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.protocol.api.notices import Text, Warned
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Blob
from metahunt.support.validation import Closed


class Offered(BaseModel):
    site: str
    fingerprint: str = Field(description="Sites must learn it from the trustee, and not from here.")


class TotalsStatus(BaseModel):
    analysis: str
    trustee: str
    state: Literal["collecting", "closed", "locked", "open"]
    waiting_for: str = Field(description="The next step, in words. Empty once they are open.")
    contributions: int = Field(description="The number of sites with a current contribution.")
    selected: int | None = Field(description="The number in the totals, once they are locked.")
    releases: bool = Field(description="Whether the analysis takes releases too.")
    sites_needed: int = Field(0, description="How many more must contribute before any can open.")


class HeldContribution(BaseModel):
    """`envelope` is as the site sent it, and `public_key` the one under which it was accepted."""

    site: str
    public_key: str
    envelope: str


class Counts(BaseModel):
    share: Blob = Field(description="The selected sites' counts, under the trustee's masks alone.")


class TotalsFound(BaseModel):
    """What a fit's totals rest on."""

    sites: int
    left_out: int = Field(description="The number of sites that the trustee left out.")
    people: int | None = Field(description="Null if the totals fail their checks.")
    events: int | None = Field(description="Null for a mean, and if some arm has too few to open.")
    fault: str | None = Field(description="Why the totals give no answer, if they do not.")
    weightless: int = Field(description="The people at sites that lack an arm, if that matters.")
    is_clustered: bool
    rests_on_small_sites: bool
    override: str | None


class TotalRequest(Closed):
    functional: NamedFunctional = "mean"
    alpha: Alpha = Field(0.05, description="The share of intervals that may miss.")
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")


class Total(Warned):
    """An answer for all people together. Its three counts are of the whole analysis."""

    estimate: float
    lower: float
    upper: float
    standard_error: float = Field(description="For a ratio, of its logarithm.")
    p_value: float | None = Field(description="For a comparison, of the test of no difference.")
    people: int
    events: int | None
    sites: int
    exact: bool = Field(description="The same model of the pooled rows gives this very estimate.")
    curved: bool = Field(description="Straight lines in the numbers would give another answer.")
    over: str = Field(description="Whom the answer is for, in words.")
    warnings: list[Text]
    fit: str | None = None
