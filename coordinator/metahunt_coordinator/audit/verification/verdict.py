"""What the check of a bundle found."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel, Field, computed_field

from metahunt.errors import MetaHuntError, TooLargeError


class Verdict(BaseModel):
    """A bundle passes if there are no `failures`. `unproven` says what passing does not show."""

    analysis: str | None = None
    fit: str | None = None
    sites: list[str] = []
    digests: dict[str, str] = {}
    releases: dict[str, str] = Field({}, description="The digest of each site's release.")
    contributions: dict[str, str] = Field({}, description="Those of the sites in the totals.")
    recomputed: bool = False
    difference: float | None = Field(None, description="The largest, as a share of the range.")
    tolerance: float
    consistency_only: bool = Field(True, description="The key, roster or receipts were not given.")
    failures: list[str] = []
    notes: list[str] = []
    unproven: list[str] = []

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        return not self.failures

    @contextmanager
    def checking(self, file: str) -> Iterator[None]:
        """Note a refusal as a failure of `file`, and go on with the other checks."""
        try:
            yield
        except TooLargeError:
            raise
        except MetaHuntError as error:
            self.failures.append(f"{file}: {error}")
