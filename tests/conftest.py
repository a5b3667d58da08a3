"""Fixtures import the product themselves, or xdist's controller would spend seconds on it."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.marking import is_simulation, is_slow

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# By default, the garbage collector walks the libraries' objects again and again.
gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    files = {path: place for place, path in enumerate(dict.fromkeys(own.path for own in items))}
    for item in filter(is_slow, items):
        item.add_marker("slow")
    for item in filter(is_simulation, items):
        item.add_marker("simulation")
    yield
    # pytest groups tests by database and by release, and would build a file's fixtures for each.
    items.sort(key=lambda item: (not item.get_closest_marker("longest"), files[item.path]))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def economical():
    from tests import economies

    with pytest.MonkeyPatch.context() as patch:
        economies.stop_servers_promptly(patch)
        economies.leave_flushing_to_the_system(patch)
        economies.load_authorities_once(patch)
        economies.build_routes_once(patch)
        economies.compile_statements_once(patch)
        economies.plan_the_first_migration_once(patch)
        economies.optimise_the_same_problem_once(patch)
        yield


@pytest.fixture(autouse=True)
def no_ambient_coordinator(monkeypatch):
    """A developer's own settings must never point a test at a real coordinator."""
    for name in list(os.environ):
        if name.startswith("METAHUNT_") and not name.startswith("METAHUNT_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture
def hub(tmp_path):
    """A real coordinator on loopback, with nothing in it."""
    from tests.federation import start_hub

    with start_hub(tmp_path / "coordinator") as started:
        yield started


def outside_data(study, variable, file):
    from tests.federation import absent

    folder = os.environ.get(variable)
    if folder and Path(folder, file).exists():
        return Path(folder).resolve()
    return absent(f"{study} is absent: set {variable} to the folder that holds {file}")


@pytest.fixture(scope="session")
def manylabs():
    return outside_data("Many Labs 1", "METAHUNT_TEST_MANYLABS", "wide.csv")


@pytest.fixture(scope="session")
def stroke():
    return outside_data("The stroke trial", "METAHUNT_TEST_IST", "ist.csv")


@pytest.fixture(scope="session")
def new_postgres():
    """Returns a function for the URL of a new, empty PostgreSQL schema.

    The schemas lie in a database of this session's own, which is dropped at its end.
    """
    from benchmarks.databases import empty_schema, scratch_database
    from tests.federation import absent

    server = os.environ.get("METAHUNT_TEST_DATABASE_URL")
    if not server:
        absent("PostgreSQL is absent: set METAHUNT_TEST_DATABASE_URL (the tests create databases)")
    with scratch_database(server) as url:
        yield lambda: empty_schema(url)


@pytest.fixture
def postgres_url(new_postgres):
    return new_postgres()


@pytest.fixture(scope="session", params=["sqlite", "postgres"])
def new_database(request):
    """Runs a test on each database. Returns a function for a new `database_url`."""
    return request.getfixturevalue("new_postgres") if request.param == "postgres" else lambda: None


@pytest.fixture
def database_url(new_database):
    return new_database()
