"""The REST API from Python. `transport` also serves the site's uplink."""

from metahunt.client.rest import Client

__all__ = ["Client"]
