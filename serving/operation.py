"""A route of the API. One table of these drives both the router and the OpenAPI document."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from pydantic import BaseModel

from serving.answers import Answer
from serving.call import Call


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    handler: Callable[[Call], Awaitable[Answer]]  # Its docstring describes the route.
    request: type[BaseModel] | None = None
    response: type[BaseModel] | None = None  # None for a file
    npy_query: type[BaseModel] | None = None  # the query string that goes with a .npy body, if it takes one
    npy_headers: type[BaseModel] | None = None  # the fields that move to headers in a .npy answer, if it gives one
