import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from metahunt.errors import ConflictError, FitError, InputError
from metahunt.protocol.keys import create_key
from metahunt_coordinator.home import open_home
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store.tables import Row
from tests.federation import run_sql, start_hub


@pytest.fixture
def settings(database_url):
    return Settings(database_url=database_url)


def test_the_migrations_build_the_tables_that_the_code_expects(tmp_path, settings):
    def is_ours(name, kind, _):
        return not (kind == "table" and name.startswith("procrastinate_"))

    with (
        open_home(tmp_path, settings) as coordinator,
        coordinator.db.engine.connect() as connection,
    ):
        context = MigrationContext.configure(connection, opts={"include_name": is_ours})
        assert compare_metadata(context, Row.metadata) == []


def test_the_home_and_its_secrets_are_private(hub):
    paths = [hub.home, hub.home / "admin.token", hub.home / "coordinator.key"]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o700, 0o600, 0o600]


def test_a_fit_over_a_tampered_database_names_the_site_and_the_worker_goes_on(hub):
    signers = hub.populate(5)
    hub.sql("UPDATE submissions SET envelope = receipt WHERE site = 'site-00'")
    with pytest.raises(FitError, match=r'"site-00" is damaged\. The signature does not match'):
        hub.client.fit("recovery")
    hub.upload(signers[0].release(sequence=2))
    assert hub.client.fit("recovery").state == "finished"


def test_a_newer_database_is_refused_untouched(tmp_path, settings):
    def state():
        if settings.database_url is None:
            return (tmp_path / "coordinator.sqlite").read_bytes()
        with psycopg.connect(settings.database_url.get_secret_value()) as connection:
            tables = ("alembic_version", "audit_log", "identity")
            return [connection.execute(f"SELECT xmin, * FROM {t}").fetchall() for t in tables]

    with open_home(tmp_path, settings):
        run_sql(tmp_path, settings, "UPDATE alembic_version SET version_num = '999'")
    before = state()
    with pytest.raises(InputError, match="format 999"), open_home(tmp_path, settings):
        pass
    assert state() == before


@pytest.mark.parametrize("create", [True, False], ids=["server", "worker"])
@pytest.mark.parametrize("mishap", [create_key, lambda path: path.unlink()])
def test_a_lost_or_swapped_key_stops_the_start(tmp_path, settings, mishap, create):
    with open_home(tmp_path, settings):
        mishap(tmp_path / "coordinator.key")
    with (
        pytest.raises(InputError, match="Restore it"),
        open_home(tmp_path, settings, create=create),
    ):
        pass


def test_a_home_and_a_port_serve_one_coordinator_each(tmp_path):
    with start_hub(tmp_path / "first") as hub:
        with pytest.raises(ConflictError, match="Another coordinator"), start_hub(hub.home):
            pass
        port = int(hub.url.rpartition(":")[2])
        with (
            pytest.raises(InputError, match="another --port"),
            start_hub(tmp_path / "second", port),
        ):
            pass
