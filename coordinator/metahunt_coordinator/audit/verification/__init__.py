"""Checking an exported bundle, with no server and no database."""
