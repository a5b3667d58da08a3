"""A fit that was handed back can outlive its server, and must leave no connection open."""

from sqlalchemy import event, text

from metahunt_coordinator.home import open_home
from metahunt_coordinator.settings import Settings


def test_a_session_that_outlives_the_database_closes_its_connection(tmp_path, database_url):
    with open_home(tmp_path, Settings(database_url=database_url)) as coordinator:
        database, open_now = coordinator.db, set()
    event.listen(database.engine, "connect", lambda connection, _: open_now.add(connection))
    event.listen(database.engine, "close", lambda connection, _: open_now.remove(connection))
    with database.writing() as session:
        session.execute(text("SELECT 1"))
        assert len(open_now) == 1
    assert not open_now
