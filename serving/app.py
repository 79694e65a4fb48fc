"""All the routes, and their descriptions for people and for BentoML's client."""

import warnings
from typing import Any

from fastapi.openapi.utils import get_openapi
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.routing import Route

from serving.api import cells, fields, fit, histogram, models, paths
from serving.catalog import Catalog
from serving.examples import example
from serving.explorer import pages
from serving.settings import Settings
from serving.transport import metrics
from serving.transport.answers import Answer, json_answer
from serving.transport.auth import OwnNames
from serving.transport.errors import Refusal
from serving.transport.lanes import Lanes
from serving.transport.route import Guarded
from serving.umbridge import routes as umbridge
from surrogate.bundles import bundle
from surrogate.errors import AccuracyWarning

DESCRIPTION = "Keller-Segel chemotaxis from solvers and trained flows, with their errors"
CALLS: list[Any] = [route for module in (cells, histogram, fields, paths, fit) for route in module.router.routes]
ROUTES: list[Any] = [*CALLS, *models.router.routes, *umbridge.router.routes]

_MONITORING = {
    "/livez": "Check that a worker answers",
    "/readyz": "Check that the models are loaded",
    "/metrics": "Read Prometheus metrics",
}


def add_routes(app: Starlette, settings: Settings) -> None:
    """Load the models and route requests to them."""
    warnings.simplefilter("ignore", AccuracyWarning)  # Each answer carries its own,
    warnings.filterwarnings("ignore", category=UserWarning, module=r"serving\.")  # and the notes meant for its client.
    app.state.settings, app.state.catalog, app.state.lanes = settings, Catalog(settings), Lanes(settings)
    app.state.catalog.warm_up()
    app.state.listing = models.listing(app.state.catalog)
    document = json_answer(_document(app.state.catalog, guarded=settings.token is not None))
    app.router.routes += [*ROUTES, Route("/metrics", metrics.page), Route("/openapi.json", document, methods=["GET"])]
    app.router.routes += pages.routes()
    app.router.redirect_slashes = False
    app.add_middleware(OwnNames, settings=settings)
    app.add_exception_handler(404, _no_route)
    app.add_exception_handler(405, _no_route)


def client_method(route: Guarded) -> dict[str, Any]:
    """A route as BentoML's client reads it. The client turns NumPy arrays into lists where it is told of a tensor."""
    assert route.schema
    tensor = {"type": "tensor", "format": "numpy-array"}
    arrays = ("t", "times", "A", "points", "tracks", "radii", "view")
    taken = {
        "type": "object",
        "properties": {name: tensor if name in arrays else {} for name in route.schema.model_fields},
        "required": [name for name, field in route.schema.model_fields.items() if field.is_required()],
    }
    return {"name": route.name, "route": route.path, "doc": route.summary, "input": taken, "output": {"type": "object"}}


def _document(catalog: Catalog, guarded: bool) -> dict[str, Any]:
    document = get_openapi(
        title="ks-surrogate", version="1", description=DESCRIPTION, routes=ROUTES, separate_input_output_schemas=False
    )
    names = list(catalog.models)
    in_paths = {"name": {"enum": names, "default": catalog.default}, "graph": {"default": bundle.SAMPLE}}
    for path in document["paths"].values():
        for operation in path.values():
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "path":
                    parameter["schema"] |= in_paths[parameter["name"]]
    for path, summary in _MONITORING.items():
        responses = {"200": {"description": "Plain text.", "content": {"text/plain": {}}}}
        operation = {"tags": ["Monitoring"], "summary": summary, "security": [], "responses": responses}
        document["paths"][path] = {"get": operation}
    schemas = document["components"]["schemas"]
    for request in {route.schema for route in ROUTES if route.schema}:
        schema = schemas[request.__name__]
        schema["examples"] = [example(request, catalog)]
        for field, allowed in (("model", [*names, None]), ("name", names)):
            schema["properties"].get(field, {})["enum"] = allowed
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document | {"security": [{"token": []}] if guarded else []}


async def _no_route(request: Request, error: Exception) -> Answer:
    path = request.scope["path"]
    if isinstance(error, HTTPException) and error.headers and (allowed := error.headers.get("Allow")):
        return Refusal("MethodNotAllowed", f"{path!r} takes {allowed}, not {request.method}", error.headers).answer()
    return Refusal("NotFound", f"there is no route {request.method} {path!r}; /docs lists them").answer()
