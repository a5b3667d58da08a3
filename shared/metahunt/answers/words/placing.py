"""Each warning stands once on a page, beside what it is about."""

from collections import Counter
from collections.abc import Iterable, Sequence

from metahunt.support.notices import Notice

# Any other goes beside the answer, where it cannot be missed.
_TOPICS = {"flat_releases": "features"} | dict.fromkeys(
    (
        *("poor_low_rank_fit", "fewer_bases", "not_denoised", "penalised_weights"),
        *("useless_covariate", "calibration_ignored"),
    ),
    "model",
)


def about(notices: Iterable[Notice], topic: str) -> list[Notice]:
    return [own for own in notices if _TOPICS.get(own.code, "answer") == topic]


def once_for_all(targets: Sequence[tuple[str, Sequence[Notice]]]) -> list[Notice]:
    """Each target has a name and warnings. Those that hold for all are said once, with no name."""
    counts = Counter(own for _, notices in targets for own in set(notices))
    named = (
        own if counts[own] == len(targets) else own.reworded(f"{name}: {own}")
        for name, notices in targets
        for own in notices
    )
    return list(dict.fromkeys(named))
