"""Where the sites stand in an analysis, in words for the command and the dashboard."""

from collections import Counter
from collections.abc import Iterable

from metahunt.protocol.api import SITE_STATES, AnalysisStatus, Participant, TotalsStatus
from metahunt.protocol.documents.reasons import in_words
from metahunt.support.text import counted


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
    sent = [f"release {site.sequence}"] * (site.state == "submitted")
    return " and ".join(sent + [f"contribution {site.contribution}"] * bool(site.contribution))


def totals_in_words(totals: TotalsStatus) -> str:
    if totals.state == "open":
        return f"The totals of {counted(totals.selected or 0, 'site')} are open."
    found = f"{counted(totals.contributions, 'site has', 'sites have')} contributed to the totals."
    return f"{found} They wait for {totals.waiting_for}."


def totals_on_a_page(totals: TotalsStatus) -> str:
    """The same as `totals_in_words`, for a reader who has buttons and no commands."""
    steps = {
        "collecting": "you to close the analysis, once all have sent",
        "closed": f'the trustee "{totals.trustee}" to open them, from its own page',
        "locked": f'the trustee "{totals.trustee}" to finish opening them, from its own page',
    }
    step = totals.waiting_for if totals.sites_needed else steps.get(totals.state, "")
    return totals_in_words(totals.model_copy(update={"waiting_for": step}))


def reminder(analysis: AnalysisStatus) -> str:
    trustee = analysis.totals and analysis.totals.trustee
    paragraphs = [
        f'Your site has not yet answered the analysis "{analysis.title or analysis.name}". '
        "Your rows stay with you, and you see what would leave before it does.",
        "Open your site's page as you did when you joined, with `metahunt site page`, and choose "
        "this analysis. If you have not joined yet, paste your invite there first.",
        f'Even a small site counts in its totals. For those, ask "{trustee}" for its fingerprint.'
        * bool(trustee),
        "If you cannot take part, please decline on that page, so that we stop waiting.",
    ]
    return "\n\n".join(filter(None, paragraphs))
