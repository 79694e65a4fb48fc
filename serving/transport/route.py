"""FastAPI's routes, with the guards in place of its own reading of a request."""

import asyncio
import contextlib
import inspect
import logging
import time
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.types import Receive, Scope, Send

from serving.catalog import NotServed
from serving.transport import metrics
from serving.transport.answers import Answer
from serving.transport.auth import authorize
from serving.transport.call import Call
from serving.transport.errors import RESPONSES, Refusal, unresolved
from surrogate.errors import InputError, Unresolved, describe

logger = logging.getLogger(__name__)


class Guarded(APIRoute):
    """Serves `async def handler(call: Call, body: Schema) -> Answer`, where `body` is optional.

    FastAPI would read a whole body before any check. Here the token comes first, then admission, then a body within
    the limits. The request keeps its place until its answer is sent, and whatever is raised becomes an error.
    """

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        self.summary, _, self.description = (inspect.getdoc(endpoint) or "").partition("\n\n")
        self.schema = inspect.get_annotations(endpoint).get("body")
        self.app = self._serve

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await super().handle({**scope, "method": "GET"} if scope["method"] == "HEAD" else scope, receive, send)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, call = time.perf_counter(), Call(scope, receive)
        with call.ticket:
            answer = await self._answer(call)
            metrics.record(self.path, answer.status_code, time.perf_counter() - started)
            with contextlib.suppress(TimeoutError):  # A client that stops reading loses its connection and its place.
                async with asyncio.timeout(call.settings.transfer_seconds):
                    await answer(scope, receive, send)

    async def _answer(self, call: Call) -> Answer:
        try:
            authorize(call.settings.token, call.headers.get("authorization", ""))
            call.ticket.admit()
            body = {"body": await call.read(self.schema)} if self.schema else {}
            return await self.endpoint(call, **body, **call.path_params)
        except Refusal as refusal:
            return refusal.answer()
        except NotServed as error:
            return Refusal("ModelNotFound", str(error)).answer()
        except Unresolved as error:
            return unresolved(str(error), error.reached).answer()
        except InputError as error:
            return Refusal("InvalidInput", str(error)).answer()
        except ValidationError as error:
            return Refusal("InvalidInput", describe(error)).answer()
        except Exception:
            logger.exception("%s failed", self.path)
            return Refusal("InternalError", "the service failed on this request; its log has the cause").answer()


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(route_class=Guarded, tags=[tag], responses=RESPONSES, generate_unique_id_function=_name)


def _name(route: APIRoute) -> str:
    return route.name
