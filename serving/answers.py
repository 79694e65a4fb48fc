"""Responses as strict JSON or `.npy`, sent without copying the arrays."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

JSON = "application/json"
NPY = "application/x-npy"
PIECE = 2**20  # bytes handed to the socket at a time, and so the most that is buffered for a slow reader


class Answer(Response):
    """A response whose body is a sequence of buffers."""

    def __init__(
        self, *parts: bytes | memoryview, media_type: str, headers: Mapping[str, str] | None = None, status: int = 200
    ) -> None:
        length = {"Content-Length": str(sum(map(len, parts)))}
        super().__init__(None, status, {**length, **(headers or {})}, media_type)
        self.pieces = [memoryview(part)[at : at + PIECE] for part in parts for at in range(0, len(part), PIECE)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        for count, piece in enumerate(self.pieces, 1):
            await send({"type": "http.response.body", "body": piece, "more_body": count < len(self.pieces)})


def json_answer(fields: Mapping[str, Any], headers: Mapping[str, str] | None = None, status: int = 200) -> Answer:
    """Arrays become nested lists, and infinities become null."""
    body = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
    return Answer(body, media_type=JSON, headers=headers, status=status)


def npy_answer(array: np.ndarray, fields: Mapping[str, Any]) -> Answer:
    """A C-ordered array, with the other fields in headers."""
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(head, np.lib.format.header_data_from_array_1_0(array))
    return Answer(head.getvalue(), array.reshape(-1).view(np.uint8).data, media_type=NPY, headers=as_headers(fields))


def as_headers(fields: Mapping[str, Any]) -> dict[str, str]:
    """Each field as a header whose value is ASCII JSON."""
    return {header_name(name): json.dumps(value) for name, value in fields.items()}


def header_name(field: str) -> str:
    return "X-" + field.replace("_", "-").title()


def prefers_npy(accept: str) -> bool:
    """Whether an Accept header names `.npy`, and ranks it no lower than JSON."""
    quality = {}
    for choice in accept.lower().replace(" ", "").split(","):
        media_type, _, weight = choice.partition(";q=")
        try:
            quality[media_type] = float(weight or 1)
        except ValueError:
            continue
    return 0 < quality.get(NPY, 0) >= quality.get(JSON, 0)
