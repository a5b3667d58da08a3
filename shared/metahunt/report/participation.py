"""Where the sites stand in an analysis, in words for the command and the dashboard."""

from collections import Counter
from collections.abc import Iterable

from metahunt.protocol.api import SITE_STATES, Participant
from metahunt.protocol.documents.reasons import in_words


def by_state(sites: Iterable[Participant]) -> dict[str, list[Participant]]:
    """Return the states that occur, from those that have answered to those that cannot."""
    groups: dict[str, list[Participant]] = {state: [] for state in SITE_STATES}
    for site in sites:
        groups.setdefault(site.state, []).append(site)
    return {state: group for state, group in groups.items() if group}


def reasons(sites: Iterable[Participant]) -> list[tuple[str, int]]:
    """Return each reason for declining with its count, the commonest first."""
    return Counter(in_words(site.reason) for site in sites if site.reason).most_common()


def detail(site: Participant) -> str:
    if site.reason:
        return in_words(site.reason)
    if site.expires_at:
        words = "ran out on" if site.state == "expired" else "valid until"
        return f"{words} {site.expires_at:%Y-%m-%d}"
    return f"release {site.sequence}" if site.state == "submitted" else ""
