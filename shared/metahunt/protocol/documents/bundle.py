"""The names in a bundle: a zip file with one fit, and all that it rests on."""

from pydantic import BaseModel

FORMAT = 3  # the newest. A bundle has the lowest that holds it, so that older programs check it.
MOST_GIB = 2
# How far a new fit may lie from the stored one, as a share of the range of the sites' values.
# Another processor's rounding has moved the default method by up to 7e-5.
TOLERANCE = 1e-3

HEADER = "bundle.json"
EXPORT = "export.json"
MANIFEST = "manifest.json"
RECORD = "fit.json"
RESULT = "result.json"
MODEL = "model.npz"
LOG = "log.jsonl"
TOTALS = "totals.npz"
SELECTION = "selection.json"
OPENING = "opening.json"


class Header(BaseModel):
    """`declines` holds the signed envelopes, by their entries' positions in the audit log.

    They stand here since the `verify` of 0.1.0 fails a bundle that has a file it does not know.
    """

    format: int
    coordinator_key: str
    declines: dict[int, str] = {}


def submission_file(site: str) -> str:
    return f"submissions/{site}.json"


def contribution_file(site: str) -> str:
    return f"contributions/{site}.json"


def withdrawal_file(position: int) -> str:
    """`position` is that of its entry in the audit log."""
    return f"withdrawals/{position}.json"


def rotation_file(new_key: str) -> str:
    """`new_key` is a fingerprint."""
    return f"rotations/{new_key}.json"
