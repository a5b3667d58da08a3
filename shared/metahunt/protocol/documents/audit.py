"""The audit log's hash chain.

A link commits to its scope and to the digest of its change. So a bundle can withhold the changes
of other analyses, and still prove that it withholds none of its own.
"""

from collections.abc import Iterable
from typing import Literal

from pydantic import AwareDatetime, BaseModel, Field

from metahunt.errors import VerificationError
from metahunt.protocol.keys import digest

EMPTY_HEAD = "0" * 64
# The scope of a change to an analysis is its manifest's digest. These are the other two.
SITES, CREDENTIALS = "sites", "credentials"


class Change(BaseModel):
    format: Literal[1] = 1
    at: AwareDatetime
    actor: str = Field(description='"ROLE:NAME", or "coordinator" for what it does by itself.')
    action: str
    analysis: str | None
    subject: str = Field(description="The site, person, analysis or fit that changed.")
    details: dict[str, bool | int | str]
    salt: str = Field(description="Keeps a withheld change from being guessed from its digest.")


class Link(BaseModel):
    index: int
    scope: str = Field(pattern="^[0-9a-z]{1,64}$")
    digest: str = Field(pattern="^[0-9a-f]{64}$", description="The SHA-256 of `change`.")
    change: str | None = Field(None, description="The change as JSON, unless it is withheld.")

    def head_after(self, previous: str) -> str:
        return digest(f"{previous} {self.index} {self.scope} {self.digest}".encode())


def follow(links: Iterable[Link]) -> list[str]:
    """Return the head after each entry, from the empty log's at 0."""
    heads = [EMPTY_HEAD]
    for link in links:
        if link.index != len(heads):
            raise VerificationError(f"The audit log lacks its entry {len(heads)}.")
        if link.change is not None and digest(link.change.encode()) != link.digest:
            raise VerificationError(f"Entry {link.index} of the audit log was altered.")
        heads.append(link.head_after(heads[-1]))
    return heads
