"""Waiting on the main thread in a way that Ctrl-C can end on every system."""

import math
import time
from threading import Event

_SLICE_SECONDS = 0.25


def wait_for(event: Event, seconds: float = math.inf) -> bool:
    """Return whether `event` was set within `seconds`.

    On Windows no signal's handler runs during `Event.wait`, so each wait is kept short.
    """
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > _SLICE_SECONDS:
        if event.wait(_SLICE_SECONDS):
            return True
    return event.wait(max(left, 0))
