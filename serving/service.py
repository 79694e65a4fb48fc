"""The BentoML service. BentoML supervises the workers and answers the health checks; `app` adds the other routes."""

import gc
import os
import sys
from typing import Any

os.environ["BENTOML_DO_NOT_TRACK"] = "True"

import bentoml
from bentoml._internal.resource import system_resources
from starlette.applications import Starlette

from serving import supervisor
from serving.app import CALLS, DESCRIPTION, add_routes, client_method
from serving.settings import Settings


class Service(bentoml.Service):
    def schema(self) -> dict[str, Any]:
        """What BentoML's client makes its methods from. No route is an `@api`, which reads a body unguarded."""
        return super().schema() | {"routes": list(map(client_method, CALLS))}

    def to_asgi(self, is_main: bool = True) -> Starlette:
        """A worker's application. Only workers call this, so only they load the models."""
        app = super().to_asgi(is_main=False)  # Leaves out BentoML's index page, which loads a tracker.
        assert isinstance(app, Starlette)
        # BentoML's timeout cannot stop a computation, and it keeps a timer alive for every finished request.
        app.user_middleware = [layer for layer in app.user_middleware if "TimeoutMiddleware" not in repr(layer.cls)]
        if settings.device != "cpu" and settings.workers > 1:
            _take_a_gpu(bentoml.server_context.worker_index or 1)
        add_routes(app, settings)
        gc.freeze()  # Parsing JSON sets off the collector, which need not search the libraries each time.
        supervisor.follow()
        return app


def _take_a_gpu(worker: int) -> None:
    """Deal the visible GPUs out among the workers, which count from 1. CUDA reads the variable when it starts."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = system_resources()["nvidia.com/gpu"] if visible is None else visible.split(",")
    if len(gpus) > 1:
        os.environ["CUDA_VISIBLE_DEVICES"] = str(gpus[(worker - 1) % len(gpus)]).strip()
        print(f"Worker {worker} has CUDA_VISIBLE_DEVICES={os.environ['CUDA_VISIBLE_DEVICES']}", file=sys.stderr)


supervisor.close_control_ports()
settings = Settings.from_environment()
service = Service(
    name="ks-surrogate",
    description=DESCRIPTION,
    config={
        "workers": settings.workers,
        "http": {"host": "127.0.0.1"},
        "metrics": {"enabled": False},
        "tracing": {"excluded_urls": ".*"},  # Otherwise every piece of a body opens a span.
        "logging": {"access": {"enabled": False}},
    },
)
