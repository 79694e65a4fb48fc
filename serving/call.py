"""One request as its handler sees it: a body read within the limits, and a lane to work in."""

import asyncio
import codecs
import math
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json
from starlette.requests import Request

from serving import npy
from serving.answers import NPY, prefers_npy
from serving.catalog import Catalog
from serving.errors import Refusal, enforce
from serving.lanes import Ticket
from serving.settings import Settings, variable
from surrogate import InputError

T = TypeVar("T")
Schema = TypeVar("Schema", bound=BaseModel)

SHORT_JSON = 2**16  # bytes that parse faster than a hand-over to a thread would repay
MOST_FIELDS = 64


@dataclass
class Call:
    request: Request
    catalog: Catalog
    settings: Settings
    ticket: Ticket

    @property
    def sends_npy(self) -> bool:
        return self.request.headers.get("content-type", "").partition(";")[0].strip().lower() == NPY

    @property
    def wants_npy(self) -> bool:
        return prefers_npy(self.request.headers.get("accept", ""))

    def limit_points(self, count: int, field: str, as_json: bool) -> None:
        enforce(self.settings, "max_points", count, field)
        if as_json:
            enforce(self.settings, "max_json_points", count, field)

    def query(self, schema: type[Schema]) -> Schema:
        """The query string, which holds the fields that go with a `.npy` body."""
        parameters = self.request.query_params
        if repeated := [name for name in schema.model_fields if len(parameters.getlist(name)) > 1]:
            raise InputError(f"{repeated[0]}: given more than once in the query string")
        return schema.model_validate(dict(parameters), strict=False)

    async def json(self, validate: Callable[[dict[str, Any]], T]) -> T:
        """The body as a JSON object, whatever content type it claims, passed through `validate`."""
        if self.request.scope["query_string"]:
            raise InputError(f"the query string goes only with an {NPY} body: put the fields in the JSON body")
        body = b"".join([chunk async for chunk in self._chunks("max_body_bytes", "max_json_bytes")])
        if len(body) <= SHORT_JSON:
            return validate(self._parse(body))
        return await self.ticket.run(lambda: validate(self._parse(body)))

    async def points(self, dim: int, limit: Callable[[int], None]) -> np.ndarray:
        """The body as a `.npy` array of points, copied only once. `limit` may refuse their number first."""
        async with aclosing(self._chunks("max_body_bytes")) as chunks:
            start = b""
            async for chunk in chunks:
                start += chunk
                if len(start) >= npy.LONGEST_HEADER:
                    break
            header = npy.Header.parse(start, dim)
            if self._length is not None and self._length - header.length != header.data_bytes:
                raise header.mismatch(self._length - header.length)
            limit(math.prod(header.shape[:-1]))
            enforce(self.settings, "max_body_bytes", header.length + header.data_bytes, "body")
            self.ticket.expect(body=header.data_bytes)

            data, filled = np.empty(header.data_bytes, np.uint8), 0
            piece: bytes | None = start[header.length :]
            while piece is not None:
                if filled + len(piece) > len(data):
                    raise header.mismatch("more")
                data.data[filled : filled + len(piece)] = piece
                filled += len(piece)
                piece = await anext(chunks, None)
        if filled < len(data):
            raise header.mismatch(filled)
        return header.array(data)

    @property
    def _length(self) -> int | None:
        length = self.request.headers.get("content-length", "")
        return int(length) if length.isdecimal() else None

    async def _chunks(self, *limits: str) -> AsyncGenerator[bytes, None]:
        """The body as it arrives, refused as soon as its stated or its actual length passes one of the limits."""

        def weigh(size: int) -> None:
            for limit in limits:
                enforce(self.settings, limit, size, "body")
            self.ticket.expect(body=size)

        weigh(self._length or 0)
        deadline = asyncio.get_running_loop().time() + self.settings.transfer_seconds
        received, more = 0, True
        while more:
            try:
                async with asyncio.timeout_at(deadline):
                    message = await self.request.receive()
            except TimeoutError:
                cause = f"not received within {self.settings.transfer_seconds:g} s ({variable('transfer_seconds')})"
                raise Refusal("Timeout", f"body: {cause}", {"Connection": "close"}) from None
            if message["type"] == "http.disconnect":
                raise InputError("body: the connection closed before its end")
            chunk, more = message.get("body", b""), message.get("more_body", False)
            received += len(chunk)
            weigh(received)
            yield chunk

    def _parse(self, body: bytes) -> dict[str, Any]:
        if body.startswith(npy.MAGIC):
            raise InputError(f"body: expected JSON; /density and /fit take .npy with Content-Type: {NPY}")
        if len(body) > SHORT_JSON:  # Punctuation bounds the number of objects that parsing would allocate.
            rows = max(body.count(b"["), body.count(b",") // 4)
            if rows > self.settings.max_json_points + MOST_FIELDS:
                enforce(self.settings, "max_json_points", rows - 1, "body")
            if body.count(b"{") + body.count(b":") > MOST_FIELDS:
                raise InputError("body: it has more objects or fields than any request takes")
        try:
            fields = from_json(body.removeprefix(codecs.BOM_UTF8))  # NaN passes, so that the schema can name its field.
        except ValueError as error:
            cause = str(error).replace("recursion limit exceeded", "nested too deeply")
            raise InputError(f"body: not valid JSON: {cause}") from None
        if not isinstance(fields, dict):
            raise InputError("body: must be a JSON object")
        return fields
