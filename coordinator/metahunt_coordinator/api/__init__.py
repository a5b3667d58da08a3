"""The REST API. A route translates HTTP and calls one use case."""
