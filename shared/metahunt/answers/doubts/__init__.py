"""Reasons, found in the sites' releases, not to trust any answer of a fit."""

from collections.abc import Sequence

import numpy as np

from metahunt.answers.doubts.overlap import poorly_overlapping
from metahunt.answers.doubts.readings import read
from metahunt.answers.doubts.wrong_sites import wrong_sites
from metahunt.method.sites.checks import SiteNotice, Sites, called
from metahunt.method.sites.threads import one_thread
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.release import asks_about_overlap
from metahunt.support.notices import Notice


@one_thread()
def doubts_about(
    sites: Sites,
    names: Sequence[str],
    strata: Strata,
    question: Question | None = None,
    profiles: Sequence[Profile | None] = (),
) -> list[Notice]:
    """`profiles` follow the sites. Tables with no coordinator have neither those nor a question."""
    with np.errstate(all="ignore"):  # NaN stands for whatever a site does not say
        by_time = read(sites, strata)
        doubts = wrong_sites(sites, by_time, names, question, profiles)
        if not (question and asks_about_overlap(question)):
            return doubts
        first = list(by_time[0].values()) if by_time else []
        poor = poorly_overlapping(question, profiles, first)
    if len(poor):
        text = (
            f"The arms were not randomised, and overlap poorly at {called(poor, names)}. Many "
            "people there have hardly anyone like them in some arm, so a comparison of arms "
            "rests on the model, and may be further off than its interval says. Narrow the "
            "analysis with `include`, to people who could have been in any arm."
        )
        doubts.append(Notice("poor_overlap", text))
    return doubts


def without_repeats(warnings: Sequence[Notice], doubts: Sequence[Notice]) -> list[Notice]:
    """Drop a fit's warning about some sites, if doubts say what is wrong with each."""
    named = {site for own in doubts if isinstance(own, SiteNotice) for site in own.sites}
    return [own for own in warnings if not (isinstance(own, SiteNotice) and own.sites <= named)]
