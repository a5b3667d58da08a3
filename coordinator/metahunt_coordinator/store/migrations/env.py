"""Runs the revisions on the connection that `Database.migrate` hands over."""

from alembic import context

from metahunt_coordinator.store.tables import Row

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Row.metadata,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
