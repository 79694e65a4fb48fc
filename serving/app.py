"""The routes, and what happens around every operation."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from serving import metrics, openapi, pages, routes
from serving.answers import Answer, json_answer
from serving.auth import authorize
from serving.call import Call
from serving.catalog import Catalog
from serving.errors import Refusal
from serving.lanes import Lanes, Ticket
from serving.operation import Operation
from serving.settings import Settings
from serving.umbridge import routes as umbridge
from surrogate.errors import InputError, describe

GROUPS = {"Surrogate": routes.OPERATIONS, "UM-Bridge": umbridge.OPERATIONS}

logger = logging.getLogger(__name__)


def add_routes(app: Starlette, settings: Settings) -> None:
    """Load the models and route requests to them."""
    catalog, lanes = Catalog(settings), Lanes(settings)
    document = openapi.document(GROUPS, list(catalog.models.values()), guarded=settings.token is not None)
    app.router.routes += [
        *(
            Route(operation.path, Endpoint(operation, catalog, settings, lanes), methods=[operation.method])
            for operations in GROUPS.values()
            for operation in operations
        ),
        Route("/metrics", metrics.page),
        Route("/openapi.json", json_answer(document), methods=["GET"]),
        *pages.routes(),
    ]
    app.router.redirect_slashes = False
    app.add_exception_handler(404, _no_route)
    app.add_exception_handler(405, _no_route)


@dataclass
class Endpoint:
    """Checks the token, admits the request, runs the operation, and turns whatever it raises into an error."""

    operation: Operation
    catalog: Catalog
    settings: Settings
    lanes: Lanes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        with Ticket(self.lanes) as ticket:
            answer = await self._answer(Call(Request(scope, receive), self.catalog, self.settings, ticket))
            metrics.record(self.operation.path, answer.status_code, time.perf_counter() - started)
            with contextlib.suppress(TimeoutError):  # A client that stops reading loses its connection and its place.
                async with asyncio.timeout(self.settings.transfer_seconds):
                    await answer(scope, receive, send)

    async def _answer(self, call: Call) -> Answer:
        try:
            authorize(self.settings.token, call.request.headers.get("authorization", ""))
            call.ticket.admit()
            return await self.operation.handler(call)
        except Refusal as refusal:
            return refusal.answer()
        except InputError as error:
            return Refusal("InvalidInput", str(error)).answer()
        except ValidationError as error:
            return Refusal("InvalidInput", describe(error)).answer()
        except Exception:
            logger.exception("%s failed", self.operation.path)
            return Refusal("InternalError", "the service failed on this request; its log has the cause").answer()


async def _no_route(request: Request, error: Exception) -> Answer:
    path = request.scope["path"]
    if isinstance(error, HTTPException) and error.headers and (allowed := error.headers.get("Allow")):
        return Refusal("MethodNotAllowed", f"{path!r} takes {allowed}, not {request.method}", error.headers).answer()
    return Refusal("NotFound", f"there is no route {request.method} {path!r}; /docs lists them").answer()
