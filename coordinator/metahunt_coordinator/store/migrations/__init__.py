"""Alembic's scripts. The newest revision is the version of the database's format."""
