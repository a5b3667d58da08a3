"""The OpenAPI reference."""

from typing import Any


def raw_body(schema: str) -> dict[str, Any]:
    """Describe the body of a route that reads the bytes itself."""
    content = {"application/json": {"schema": {"$ref": f"#/components/schemas/{schema}"}}}
    return {"requestBody": {"required": True, "content": content}}
