"""One request as its handler sees it: a body read within the limits, and a lane to work in."""

import asyncio
import codecs
import math
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json
from starlette.requests import Request
from starlette.types import Receive, Scope

from serving.catalog import Catalog, variant
from serving.settings import Settings, variable
from serving.transport.answers import NPY, prefers_npy
from serving.transport.errors import Refusal, enforce
from serving.transport.lanes import Ticket
from surrogate import InputError, Model
from surrogate.tables import npy

T = TypeVar("T")
Schema = TypeVar("Schema", bound=BaseModel)

SHORT_JSON = 2**16  # bytes that parse faster than a hand-over to a thread would repay
FEW_ROWS = 2**11  # that are checked as quickly
MOST_FIELDS = 256
NPY_HEAD = 4096  # bytes that hold the header of any array of points
IN_THE_BODY = ("points", "grid", "parameters")  # the fields that a query string does not take
NAMES = ("model", "of")  # those that stay text there, also where they read like a number


class Call(Request):
    def __init__(self, scope: Scope, receive: Receive) -> None:
        super().__init__(scope, receive)
        self.catalog: Catalog = self.app.state.catalog
        self.settings: Settings = self.app.state.settings
        self.ticket = Ticket(self.app.state.lanes, self.settings, partial(_departure, receive))

    @property
    def sends_npy(self) -> bool:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower() == NPY

    @property
    def wants_npy(self) -> bool:
        return prefers_npy(self.headers.get("accept", ""))

    def model(self, name: str | None, engine: str | None, tolerance: float | None, of: str | None) -> Model:
        """The model that answers."""
        model = variant(self.catalog.find(name), engine == "solver", tolerance, of)
        if model.engine == "solver":
            self.ticket.expect_solving()
        return model

    def limit_points(self, count: int, field: str, as_json: bool) -> None:
        enforce(self.settings, "max_points", count, field)
        if as_json:
            enforce(self.settings, "max_json_points", count, field)

    def afford(self, work: float) -> None:
        """Refuse work of more densities than allowed, and take a place in the lane for its size."""
        enforce(self.settings, "max_evaluations", math.ceil(work), "request")
        self.ticket.expect(work=work)

    async def check(self, job: Callable[[], T], rows: int) -> T:
        """Look for mistakes in so many rows. No refusal then waits for the request's turn."""
        return job() if rows <= FEW_ROWS else await self.ticket.check(job)

    async def run(self, job: Callable[[], T], work: float) -> T:
        """Do a job that costs about as much as `work` densities, in the lane for its size, or refuse it unstarted."""
        self.afford(work)
        return await self.ticket.run(job)

    async def read(self, schema: type[Schema]) -> Schema:
        """The fields: JSON, whatever content type it claims, or the query string where the body is `.npy` points."""
        if self.sends_npy and "points" in schema.model_fields:
            return schema.model_validate(self._query_fields(schema))
        if self.scope["query_string"]:
            raise InputError(f"the query string goes only with an {NPY} body: put the fields in the JSON body")
        body = b"".join([chunk async for chunk in self._chunks("max_body_bytes", "max_json_bytes")])

        def validate() -> Schema:
            return schema.model_validate(self._parse(body), context=self.catalog)

        return validate() if len(body) <= SHORT_JSON else await self.ticket.check(validate)

    async def points(self, width: int, limit: Callable[[int], None]) -> np.ndarray:
        """The body as a `.npy` array of rows of `width`, copied only once. `limit` may refuse their number first."""
        async with aclosing(self._chunks("max_body_bytes")) as chunks:
            start = b""
            async for chunk in chunks:
                start += chunk
                if len(start) >= NPY_HEAD:
                    break
            header = _points_header(start, width)
            if self._length is not None and self._length - header.length != header.data_bytes:
                raise _mismatch(header, self._length - header.length)
            limit(math.prod(header.shape[:-1]))
            enforce(self.settings, "max_body_bytes", header.length + header.data_bytes, "body")
            self.ticket.expect(body=header.data_bytes)

            data, filled = np.empty(header.data_bytes, np.uint8), 0
            piece: bytes | None = start[header.length :]
            while piece is not None:
                if filled + len(piece) > len(data):
                    raise _mismatch(header, "more")
                data.data[filled : filled + len(piece)] = piece
                filled += len(piece)
                piece = await anext(chunks, None)
        if filled < len(data):
            raise _mismatch(header, filled)
        return header.array(data)

    def _query_fields(self, schema: type[BaseModel]) -> dict[str, Any]:
        """A name that is not one of the schema's is taken for a parameter."""
        fields: dict[str, Any] = {"parameters": {}}
        for name, text in self.query_params.multi_items():
            place = fields if name in schema.model_fields and name not in IN_THE_BODY else fields["parameters"]
            if name in place:
                raise InputError(f"{name}: given more than once in the query string; join a list with commas")
            place[name] = text if name in NAMES else _decoded(text)
        return fields

    @property
    def _length(self) -> int | None:
        length = self.headers.get("content-length", "")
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
                    message = await self.receive()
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
            raise InputError(f"body: expected JSON; points as .npy need Content-Type: {NPY}")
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


async def _departure(receive: Receive) -> None:
    """Wait for the connection to close. The body must have been read."""
    while (await receive())["type"] != "http.disconnect":
        pass


def _decoded(text: str) -> Any:
    """A value in a query string: a number, numbers joined by commas, a JSON list or object, or else the text."""
    try:
        if text.startswith(("[", "{")):
            return from_json(text)
        return list(map(float, text.split(","))) if "," in text else float(text)
    except ValueError:
        return text


def _points_header(start: bytes, width: int) -> npy.Header:
    if not start.startswith(npy.MAGIC):
        raise InputError("body: not a .npy array as numpy.save writes it")
    header = npy.Header.parse(start, "body")
    if header.dtype.kind not in "fiu":
        raise InputError(f"points must be real numbers, not {header.dtype}")
    shape = header.shape
    if not (2 <= len(shape) <= 4 and shape[-1] == width and (all(shape) or len(shape) == 2)):
        raise InputError(f"points must have shape (n, {width}), or up to three axes in place of n, not {shape}")
    return header


def _mismatch(header: npy.Header, found: int | str) -> InputError:
    promise = f"{header.data_bytes} bytes of data for shape {header.shape}"
    return InputError(f"body: the .npy header promises {promise}, but the body has {found}")
