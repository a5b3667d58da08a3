"""Throwaway PostgreSQL databases, for the load benchmark and the tests."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url


@contextmanager
def scratch_database(server: str) -> Iterator[str]:
    """Yield the URL of a new database on the server that `server` names, and drop it after."""
    name, url = f"metahunt_{secrets.token_hex(6)}", make_url(server).set(drivername="postgresql")
    with psycopg.connect(url.render_as_string(hide_password=False), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def empty_schema(database: str) -> str:
    """Return a URL that sees only a new schema, which is much quicker to make than a database."""
    name = f"schema_{secrets.token_hex(6)}"
    with psycopg.connect(database, autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
    url = make_url(database).update_query_dict({"options": f"-csearch_path={name}"})
    return url.render_as_string(hide_password=False)
