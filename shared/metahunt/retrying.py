"""Sending a request again, where that can do no harm."""

from collections.abc import Callable
from time import sleep
from typing import TypeVar

from metahunt.errors import RateLimitError, UnreachableError

Answer = TypeVar("Answer")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8


def with_retries(send: Callable[[], Answer], retries: int) -> Answer:
    """Outlast a short outage, or a limit on the rate. Any other refusal would only come again."""
    for attempt in range(retries):
        try:
            return send()
        except RateLimitError as error:
            if error.code != RateLimitError.code:
                raise
            sleep(min(error.facts.get("retry_after", 1), 60))
        except UnreachableError:
            sleep(min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE))
    return send()
