"""Work that a real process does once, and that hundreds of tests in one process would each repeat.

None of it changes an answer. Processes that the tests start run without it.
"""

import asyncio
import os
import pickle
import ssl
from functools import cache, partial
from hashlib import sha256
from types import SimpleNamespace

import certifi
import uvicorn.server
from alembic import command
from alembic.migration import MigrationContext
from sqlalchemy import event
from sqlalchemy.engine.default import DefaultDialect

from metahunt.method.blend import averaging, refinement
from metahunt.method.paper.step4_regress import dirichlet
from metahunt_coordinator import server
from metahunt_coordinator.store import database, engines


def stop_servers_promptly(patch):
    """uvicorn naps twice for 0.1 s on its way out."""
    hurried = vars(asyncio) | {"sleep": lambda seconds: asyncio.sleep(seconds / 10)}
    patch.setattr(uvicorn.server, "asyncio", SimpleNamespace(**hurried))


def leave_flushing_to_the_system(patch):
    """No test cuts the power. The databases still flush, and a closed file is still an error."""
    patch.setattr(os, "fsync", os.fstat)


def load_authorities_once(patch):
    """Each default client of httpx spends 50 ms on them, even for plain HTTP."""
    create = ssl.create_default_context
    usual = cache(partial(create, cafile=certifi.where()))

    def context(*given, **named):
        return usual() if named == {"cafile": certifi.where()} else create(*given, **named)

    patch.setattr(ssl, "create_default_context", context)


def build_routes_once(patch):
    """FastAPI analyses every route anew for each app. Routes find their state in the request."""
    create_app, first = server.create_app, {}

    def with_the_first_routes(coordinator):
        app = create_app(coordinator)
        app.routes[:] = first.setdefault(coordinator.settings.path_prefix, app).routes
        return app

    patch.setattr(server, "create_app", with_the_first_routes)


def compile_statements_once(patch):
    """SQLAlchemy keeps compiled statements by engine and dialect, and each hub has new ones."""
    compiled, create_engine = {}, engines.create_engine
    patch.setattr(DefaultDialect, "__eq__", lambda one, other: type(one) is type(other))
    patch.setattr(DefaultDialect, "__hash__", lambda dialect: hash(type(dialect)))
    patch.setattr(
        engines,
        "create_engine",
        partial(create_engine, execution_options={"compiled_cache": compiled}),
    )


def plan_the_first_migration_once(patch):
    """Alembic writes the same statements for every empty database. Older ones go through it."""
    plans = {}

    def upgrade(config, to):
        connection = config.attributes["connection"]
        if MigrationContext.configure(connection).get_current_revision():
            command.upgrade(config, to)
        elif (key := (connection.dialect.name, to)) in plans:
            for statement in plans[key]:
                connection.exec_driver_sql(*statement)
        else:
            sent = []
            event.listen(connection, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
            command.upgrade(config, to)
            plans[key] = sent.copy()

    patch.setattr(database, "command", SimpleNamespace(upgrade=upgrade))


def optimise_the_same_problem_once(patch):
    """These are most of a fit, and pure. Arguments that differ in any bit are solved anew."""
    patch.setattr(averaging, "refine", _remembered(lambda *given: list(refinement.refine(*given))))
    patch.setattr(dirichlet, "fit_dirichlet", _remembered(dirichlet.fit_dirichlet))


def _remembered(function):
    known = {}

    def remembered(*given):
        if (key := sha256(pickle.dumps(given)).digest()) not in known:
            known[key] = pickle.dumps(function(*given))
        return pickle.loads(known[key])

    return remembered
