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
    return Answer(_json(fields), media_type=JSON, headers=headers, status=status)


def npy_answer(array: np.ndarray, fields: Mapping[str, Any], trailer: Mapping[str, Any] | None = None) -> Answer:
    """An array, with the other fields in headers. Those too long for headers follow the array, as JSON."""
    array, head = np.asarray(array, order="C"), io.BytesIO()
    np.lib.format.write_array_header_1_0(head, np.lib.format.header_data_from_array_1_0(array))
    data, tail = array.reshape(-1).view(np.uint8).data, _json(trailer) if trailer else b""
    return Answer(head.getvalue(), data, tail, media_type=NPY, headers=as_headers(fields))


def _json(fields: Mapping[str, Any]) -> bytes:
    return orjson.dumps(fields, _plain, orjson.OPT_SERIALIZE_NUMPY)


def _plain(array: np.ndarray) -> Any:
    """What orjson leaves to its caller: an array without axes, or one that is not in C order."""
    return np.ascontiguousarray(array) if array.ndim else array[()]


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
