"""An analysis's [totals], and the keys that its manifest gives for them."""

from typing import Annotated

from pydantic import Field

from metahunt.protocol.analysis.feature import Feature, source_columns
from metahunt.protocol.analysis.outcome import Outcome
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Blob, Count, Label
from metahunt.support.validation import Closed
from metahunt.totals.layout import MOST_ENTRIES, Layout

SealingKey = Annotated[Blob, Field(min_length=32, max_length=32)]


class TotalsPlan(Closed):
    trustee: Name = Field(description="An enrolled site that has offered to hold one of the masks.")
    min_sites: Count = Field(3, description="The fewest sites in any sum that is opened.")
    releases: bool = Field(True, description="If false, no site's own function is seen by anyone.")
    features: dict[Label, Feature] = Field({}, max_length=100, description="In the totals only.")


class TotalsKeys(Closed):
    coordinator: SealingKey
    offer: str = Field(description="The trustee's key, in the envelope that the trustee signed.")


def check_summable(outcome: Outcome, traits: dict[str, Feature], layout: Layout) -> None:
    lacking = [] if outcome.ends else ["the outcome"]
    lacking += [f'"{name}"' for name, own in traits.items() if not (own.range or own.levels)]
    if lacking:
        raise ValueError(f"[totals] needs a `range` for {' and '.join(lacking)}")
    if len(source_columns(traits)) < len(traits):
        raise ValueError(
            "[totals] takes each column once, since a number and its bands together could single "
            "out a person. Keep one of them"
        )
    if outcome.times and not outcome.times[-1]:
        raise ValueError("[totals] needs one of the `times` to lie above 0")
    if layout.n_entries > MOST_ENTRIES:
        raise ValueError(
            f"a contribution would hold {layout.n_entries:,} sums, and the limit is "
            f"{MOST_ENTRIES:,}. Declare fewer features, levels or arms"
        )
