"""Telling a route that a coordinator lacks from a thing that it does not have."""

import pytest

from metahunt.client.transport import Transport
from metahunt.errors import NotFoundError
from metahunt_coordinator.api import problems

OLDER_WORDS = "There is no such route. See /docs for those that exist."


@pytest.mark.parametrize(
    ("sent", "is_older"),
    [
        (lambda _, **facts: NotFoundError("Diesen Weg gibt es nicht.", **facts), True),
        (lambda _, **facts: NotFoundError(OLDER_WORDS), True),
        (lambda _, **facts: NotFoundError("No analysis has that name."), False),
    ],
    ids=["reworded", "as 0.2.0 sends it", "another refusal"],
)
def test_a_coordinator_is_called_older_by_a_fact_or_by_an_older_ones_words(
    hub, monkeypatch, sent, is_older
):
    monkeypatch.setattr(problems, "NotFoundError", sent)
    with pytest.raises(NotFoundError) as refusal:
        (http := Transport(hub.url)).exchange("GET", "/v1/later")
    http.close()
    assert ("older version" in str(refusal.value)) == is_older
