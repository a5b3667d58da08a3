"""The reasons that a site can give for declining an analysis."""

from enum import StrEnum


class Reason(StrEnum):
    TOO_FEW_PEOPLE = "too-few-people"
    NO_DATA = "no-data"
    POLICY = "policy"
    NO_APPROVAL = "no-approval"
    NO_TIME = "no-time"
    OTHER = "other"


MEANINGS: dict[str, str] = {
    Reason.TOO_FEW_PEOPLE: "too few eligible people",
    Reason.NO_DATA: "does not record what is asked for",
    Reason.POLICY: "its disclosure policy forbids the release",
    Reason.NO_APPROVAL: "no ethical or legal approval",
    Reason.NO_TIME: "no staff or time",
    Reason.OTHER: "another reason",
}


def in_words(reason: str) -> str:
    """A newer coordinator may know more reasons."""
    return MEANINGS.get(reason, reason)
