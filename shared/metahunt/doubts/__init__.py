"""Reasons, found in the sites' releases, not to trust any answer of a fit."""

from collections.abc import Sequence

from metahunt.method.sites.checks import Sites
from metahunt.protocol.profile import Profile
from metahunt.protocol.question import Question
from metahunt.strata import Strata


def doubts_about(
    sites: Sites,
    names: Sequence[str],
    strata: Strata,
    question: Question | None = None,
    profiles: Sequence[Profile | None] = (),
) -> list[str]:
    """`profiles` follow the sites. Tables with no coordinator have neither those nor a question."""
    return []
