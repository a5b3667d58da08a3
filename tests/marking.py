"""Which tests are slow by their nature: those with a browser, PostgreSQL, git history or a process.

Others that take long are marked by hand.
"""

import inspect
from functools import cache
from types import CodeType

FIXTURES = {"page", "new_postgres", "old"}
STARTERS = {"tests.processes.run", "tests.processes.background", "subprocess"}


def is_slow(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if FIXTURES & set(item.fixturenames) or parameters.get("new_database") == "postgres":
        return True
    fixtures = map(vars(item.module).get, item.fixturenames)
    return any(_starts_a_process(own) for own in (item.function, *fixtures) if callable(own))


@cache
def _starts_a_process(function):
    """Follow the names that it uses, through the tests' own functions."""
    waiting, seen = [function], set()
    while waiting:
        if inspect.ismodule(found := waiting.pop()) and found.__name__ in STARTERS:
            return True
        if not callable(found) or not inspect.isfunction(found := inspect.unwrap(found)):
            continue
        if f"{found.__module__}.{found.__name__}" in STARTERS:
            return True
        if found.__module__.startswith("tests.") and found not in seen:
            seen.add(found)
            waiting += map(found.__globals__.get, _names(found.__code__))
    return False


def _names(code):
    inner = (own for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*map(_names, inner))
