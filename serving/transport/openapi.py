"""What FastAPI cannot read from a handler's signature: that a route also speaks `.npy`."""

from dataclasses import fields
from typing import Any

from pydantic import BaseModel

from serving.transport.answers import NPY, header_name
from serving.transport.call import IN_THE_BODY
from surrogate import Assessment

BINARY = {"schema": {"type": "string", "format": "binary"}}


def with_npy(*headers: str, takes: type[BaseModel] | None = None, gives: bool = True) -> dict[str, Any]:
    """The entry of a route that `takes` a schema's points as `.npy`, or `gives` an array with these further headers."""
    entry: dict[str, Any] = {}
    if takes:
        named = [name for name in takes.model_fields if name not in IN_THE_BODY]
        text = {"in": "query", "description": "Only with a .npy body.", "schema": {"type": "string"}}
        by_name = {"type": "object", "additionalProperties": {"type": "string"}}
        others = {"name": "parameters", "schema": by_name, "example": {}}  # Swagger UI would make up some to send.
        entry["requestBody"] = {"content": {NPY: BINARY}}
        entry["parameters"] = [*(text | {"name": name} for name in named), text | others]
    if gives:
        described = {
            header_name(name): {"description": f"With .npy: `{name}`, as JSON.", "schema": {"type": "string"}}
            for name in (*headers, *(field.name for field in fields(Assessment)))
        }
        entry["responses"] = {"200": {"content": {NPY: BINARY}, "headers": described}}
    return entry
