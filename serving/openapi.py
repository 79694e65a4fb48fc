"""The OpenAPI document, made from the table of operations and the schemas that validate the requests."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from serving.answers import JSON, NPY, header_name
from serving.operation import Operation
from serving.schemas import ErrorResponse
from surrogate import Model

Json = dict[str, Any]

_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ERRORS = {
    "400": "The request is not valid.",
    "401": "The token is missing or wrong.",
    "404": "The model is not served.",
    "408": "The body arrived too slowly.",
    "413": "The request is over a limit.",
    "503": "The service is busy: try again after `Retry-After` seconds.",
}
_MONITORING = {
    "/livez": "Check that a worker answers",
    "/readyz": "Check that the models are loaded",
    "/metrics": "Read Prometheus metrics",
}


def document(groups: Mapping[str, Sequence[Operation]], models: list[Model], guarded: bool) -> Json:
    """Describe the operations, grouped by tag, of a service with these models."""
    names = [model.name for model in models]
    paths: Json = {}
    schemas: set[type[BaseModel]] = {ErrorResponse}
    for tag, operations in groups.items():
        for operation in operations:
            paths[operation.path] = {operation.method.lower(): {"tags": [tag]} | _describe(operation, names)}
            schemas.update(filter(None, (operation.request, operation.response)))
    for path, summary in _MONITORING.items():
        responses = {"200": {"description": "Plain text.", "content": {"text/plain": {}}}}
        paths[path] = {"get": {"tags": ["Monitoring"], "summary": summary, "security": [], "responses": responses}}
    _, definitions = models_json_schema(
        [(schema, "validation") for schema in schemas], ref_template="#/components/schemas/{model}"
    )
    allowed = _allowed(models)
    for schema in {operation.request for operations in groups.values() for operation in operations}:
        for name, field in definitions["$defs"][schema.__name__]["properties"].items() if schema else ():
            field |= allowed.get(name, {})
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "ks-surrogate",
            "version": "1",
            "description": "Particles and densities of Keller-Segel chemotaxis at a time t and a flow amplitude A.",
        },
        "security": [{"token": []}] if guarded else [],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _allowed(models: list[Model]) -> dict[str, Json]:
    """What the served models allow in a request's fields, taken together."""
    names = [model.name for model in models]
    return {
        "model": {"enum": [*names, None]},
        "name": {"enum": names},
        "t": {"minimum": 0, "maximum": max(model.problem.final_time for model in models)},
        "A": {"minimum": 0, "maximum": max(model.problem.max_amplitude or 0 for model in models)},
    }


def _describe(operation: Operation, names: list[str]) -> Json:
    content = _json(operation.response) if operation.response else {"application/octet-stream": _BINARY}
    answer: Json = {"description": "The answer.", "content": content}
    errors = {status: {"description": text, "content": _json(ErrorResponse)} for status, text in _ERRORS.items()}
    entry: Json = {"summary": operation.handler.__doc__, "responses": {"200": answer} | errors}
    if operation.request:
        entry["requestBody"] = {"required": True, "content": _json(operation.request)}
    if "{name}" in operation.path:
        entry["parameters"] = [
            {"name": "name", "in": "path", "required": True, "schema": {"type": "string", "enum": names}}
        ]
    if operation.npy_query:
        entry["requestBody"]["content"][NPY] = _BINARY
        entry["parameters"] = [
            {
                "name": name,
                "in": "query",
                "description": f"Only with a .npy body. {field.description}",
                "schema": {"type": "string" if name == "model" else "number"},
            }
            for name, field in operation.npy_query.model_fields.items()
        ]
    if operation.npy_headers:
        content[NPY] = _BINARY
        answer["headers"] = {
            header_name(name): {"description": f"With .npy: `{name}`, as JSON.", "schema": {"type": "string"}}
            for name in operation.npy_headers.model_fields
        }
    return entry


def _json(schema: type[BaseModel]) -> Json:
    return {JSON: {"schema": {"$ref": f"#/components/schemas/{schema.__name__}"}}}
