"""The OpenAPI reference, with examples that were recorded from a running coordinator."""

import json
from importlib.resources import files
from typing import Any

from fastapi import FastAPI

from metahunt.protocol.api import PredictionRequest, Problem

DESCRIPTION = """
Publish an analysis, collect the sites' signed releases, fit, and predict for new sites.

People send `Authorization: Bearer TOKEN`; a site's uploads are authenticated by their signature.
Errors are RFC 9457 problem details with a stable `code`. Lists come in pages.
"""
_SCHEMAS = "#/components/schemas/{model}"


def raw_body(schema: str) -> dict[str, Any]:
    """Describe the body of a route that reads the bytes itself."""
    content = {"application/json": {"schema": {"$ref": _SCHEMAS.format(model=schema)}}}
    return {"requestBody": {"required": True, "content": content}}


def enrich_reference(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            _enrich(generate())
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]


def _enrich(reference: dict[str, Any]) -> None:
    examples = json.loads(files(__package__).joinpath("examples.json").read_text("utf-8"))
    schemas = reference["components"]["schemas"]
    for model in (PredictionRequest, Problem):
        schema = model.model_json_schema(ref_template=_SCHEMAS)
        for name, part in (schema.pop("$defs", {}) | {model.__name__: schema}).items():
            schemas.setdefault(name, part)
    refusal = {
        "schema": {"$ref": _SCHEMAS.format(model="Problem")},
        "example": examples["problem"],
    }
    for path, operations in reference["paths"].items():
        for method, operation in operations.items():
            _add_examples(operation, examples["routes"].get(f"{method.upper()} {path}", {}))
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "path":
                    parameter["example"] = examples["parameters"][parameter["name"]]
            for status in [status for status in operation["responses"] if status >= "4"]:
                del operation["responses"][status]  # FastAPI's own shapes, which are never sent
            operation["responses"]["default"] = {
                "description": "A refusal, with its cause and remedy",
                "content": {"application/problem+json": refusal},
            }
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)


def _add_examples(operation: dict[str, Any], recorded: dict[str, Any]) -> None:
    if "request" in recorded:
        operation["requestBody"]["content"]["application/json"]["example"] = recorded["request"]
    if "response" in recorded:
        success = operation["responses"][min(operation["responses"])]
        success["content"]["application/json"]["example"] = recorded["response"]
