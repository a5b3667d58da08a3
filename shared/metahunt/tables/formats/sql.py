"""The result of a SQL query as a table. No message holds the URL, which may hold a password."""

from dataclasses import dataclass, field
from pathlib import Path

from metahunt.errors import InputError
from metahunt.support.files import is_there
from metahunt.tables.formats.cells import Cells
from metahunt.tables.formats.gathering import gather
from metahunt.tables.formats.header import Wanted, unreadable

NAME = "The query's result"


@dataclass(frozen=True)
class SqlQuery:
    """`url` is a SQLAlchemy URL."""

    url: str = field(repr=False)
    sql: str = field(repr=False)


def open_query(query: SqlQuery, wanted: Wanted) -> Cells:
    from sqlalchemy import NullPool, create_engine, exc, make_url

    remedy = "Check the database's URL, such as postgresql+psycopg://user@host/name."
    try:
        url = make_url(query.url)
        is_file = url.get_backend_name() == "sqlite" and "uri" not in url.query
        if is_file and not is_there(Path(url.database or "")):  # SQLite would make an empty one
            raise InputError(f"There is no database {url.database}. {remedy}", code="query_failed")
        engine = create_engine(url, poolclass=NullPool)
        remedy = "Check that the database is running, and the URL's host, user and password."
        with engine.connect() as connection:  # never committed, so rolled back
            remedy = "Run the query in the database's own client to see why."
            plain = connection.execution_options(stream_results=True, no_parameters=True)
            with plain.exec_driver_sql(query.sql) as result:
                places = wanted.places(NAME, header := list(result.keys()))
                cells, rows = gather(NAME, enumerate(result, 1), len(header), places)
    except InputError:
        raise
    except ImportError as error:
        failure = f'The database\'s driver is not installed. Install "{error.name}" with pip.'
    except (exc.SQLAlchemyError, ValueError) as error:
        failure = (
            f"The query failed with {type(error).__name__}. The database's own words are withheld, "
            f"since they may quote the data. {remedy}"
        )
    else:
        if not rows:
            raise unreadable(f"{NAME} has no rows. Check the query's conditions.")
        return Cells(NAME, cells, rows)
    raise InputError(failure, code="query_failed")  # out here, it has no exception chained to it
