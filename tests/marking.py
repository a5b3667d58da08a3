"""Which tests are slow by their nature. Others that take long are marked by hand."""

import inspect
from functools import cache
from types import CodeType

# A browser, PostgreSQL, and a release from git history.
FIXTURES = {"page", "new_postgres", "old"}
# Functions that start a process, and those that gather a consortium or refit it site by site.
NAMES = {"WarmProcess", "subprocess", "populate", "answer_at_sites", "rehearsed", "evaluate"}
TREES = {"forest", "boosting", "causal-forest"}


def is_simulation(item):
    """A study of simulated data that needs no outside part. CI has no time for these."""
    if not item.get_closest_marker("study") or item.path.parent.name == "integration":
        return False
    needs = {*item.fixturenames, *inspect.unwrap(item.function).__code__.co_consts}
    return not (needs & {*FIXTURES, "manylabs", "stroke"} or item.get_closest_marker("history"))


def is_slow(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if FIXTURES & set(item.fixturenames) or parameters.get("new_database") == "postgres":
        return True
    fixtures = filter(callable, map(vars(item.module).get, item.fixturenames))
    names = set(item.fixturenames).union(*map(_names_reached, (item.function, *fixtures)))
    # The coordinator's own tests may have a server, or `make quick` would hardly cover it.
    if names & {"hub", "start_hub"} and not item.nodeid.startswith("tests/coordinator/"):
        return True
    words = (*parameters.values(), *inspect.unwrap(item.function).__code__.co_consts)
    return bool(names & NAMES) or any(isinstance(own, str) and own in TREES for own in words)


@cache
def _names_reached(function):
    """Return the names that it uses, and those of the tests' own functions that it calls."""
    waiting, seen, names = [function], set(), set()
    while waiting:
        found = inspect.unwrap(waiting.pop())
        if (
            inspect.isfunction(found)
            and found.__module__.startswith("tests.")
            and found not in seen
        ):
            seen.add(found)
            names |= (own := _names(found.__code__))
            waiting += filter(callable, map(found.__globals__.get, own))
    return names


def _names(code):
    inner = (own for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*map(_names, inner))
