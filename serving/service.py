"""The BentoML service. BentoML supervises the workers and answers the health checks; `app` adds the other routes."""

import gc
import os
import signal
import threading
import time

os.environ["BENTOML_DO_NOT_TRACK"] = "True"

import bentoml
from starlette.applications import Starlette

from serving.app import add_routes
from serving.settings import Settings


class Service(bentoml.Service):
    def to_asgi(self, is_main: bool = True) -> Starlette:
        """A worker's application. Only workers call this, so only they load the models."""
        app = super().to_asgi(is_main=False)  # Leaves out BentoML's index page, which loads a tracker.
        assert isinstance(app, Starlette)
        # BentoML's timeout cannot stop a computation, and it keeps a timer alive for every finished request.
        app.user_middleware = [layer for layer in app.user_middleware if "TimeoutMiddleware" not in repr(layer.cls)]
        add_routes(app, settings)
        gc.freeze()  # Parsing JSON sets off the collector, which need not search the libraries each time.
        threading.Thread(target=_stop_with, args=(os.getppid(),), daemon=True).start()
        return app


def _stop_with(supervisor: int) -> None:
    """Stop this worker if its supervisor is killed, or it would hold the port for ever."""
    while os.getppid() == supervisor:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


settings = Settings.from_environment()
service = Service(
    name="ks-surrogate",
    description="Particles and densities of Keller-Segel chemotaxis",
    config={
        "workers": settings.workers,
        "http": {"host": "127.0.0.1"},
        "metrics": {"enabled": False},
        "tracing": {"excluded_urls": ".*"},  # Otherwise every piece of a body opens a span.
        "logging": {"access": {"enabled": False}},
    },
)
