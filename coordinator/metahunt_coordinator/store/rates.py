"""Limits on the rate of requests. Each server process counts for itself."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from limits import RateLimitItem, RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from metahunt.errors import AuthenticationError, RateLimitError
from metahunt_coordinator.settings import Settings


class Rates:
    def __init__(self, settings: Settings) -> None:
        self._limiter = FixedWindowRateLimiter(MemoryStorage())
        self._person = RateLimitItemPerMinute(settings.requests_per_minute)
        self._site = RateLimitItemPerMinute(settings.site_requests_per_minute)
        self._failures = RateLimitItemPerMinute(settings.failures_per_minute)

    def count_person(self, name: str) -> None:
        self._count(self._person, "person", name)

    def count_site(self, name: str) -> None:
        """Call this only once the site has proved who it is, or others could use up its share."""
        self._count(self._site, "site", name)

    @contextmanager
    def attempt(self, address: str) -> Iterator[None]:
        """Count a failure to authenticate. Many sites may share an address, so success passes."""
        try:
            yield
        except AuthenticationError:
            if not self._limiter.hit(self._failures, "address", address):
                wait = self._wait(self._failures, "address", address)
                raise RateLimitError(
                    f"Over {self._failures.amount:,} tokens, invites or signatures from this "
                    f"address were refused in a minute. Check yours, and try again in {wait} s.",
                    code="too_many_failures",
                    retry_after=wait,
                ) from None
            raise

    def _count(self, limit: RateLimitItem, kind: str, who: str) -> None:
        if not self._limiter.hit(limit, kind, who):
            wait = self._wait(limit, kind, who)
            raise RateLimitError(
                f"This {kind} has sent over {limit.amount:,} requests in a minute. "
                f"Try again in {wait} s.",
                retry_after=wait,
            )

    def _wait(self, limit: RateLimitItem, kind: str, who: str) -> int:
        reset = self._limiter.get_window_stats(limit, kind, who).reset_time
        return max(1, math.ceil(reset - time.time()))
