"""The kinds of numbered document that a site uploads, and where each goes."""

from metahunt.protocol.documents.release import Decline, Numbered, Release, Withdrawal
from metahunt.protocol.documents.totals import Contribution, Retraction

ROUTES = {
    "release": "submissions",
    "withdrawal": "withdrawals",
    "decline": "declines",
    "contribution": "contributions",
    "retraction": "retractions",
}
# As the audit log records them.
ACTIONS = {
    "release": "release_accepted",
    "withdrawal": "release_withdrawn",
    "decline": "site_declined",
    "contribution": "contribution_accepted",
    "retraction": "contribution_withdrawn",
}


def kind_of_upload(payload_type: str) -> type[Numbered] | None:
    kinds = (Release, Withdrawal, Decline, Contribution, Retraction)
    return next((kind for kind in kinds if payload_type in kind.payload_types()), None)
