"""The BentoML service. BentoML supervises the workers and answers the health checks; the application does the rest."""

import gc
import os

os.environ["BENTOML_DO_NOT_TRACK"] = "True"

import bentoml
from starlette.applications import Starlette

from serving.app import create_app
from serving.settings import Settings


class Service(bentoml.Service):
    def to_asgi(self, is_main: bool = True) -> Starlette:
        """A worker's application. Only workers call this, so only they load the models."""
        app = super().to_asgi(is_main=False)  # Leaves out BentoML's index page, which loads a tracker.
        assert isinstance(app, Starlette)
        # BentoML's timeout cannot stop a computation, and it keeps a timer alive for every finished request.
        app.user_middleware = [layer for layer in app.user_middleware if "TimeoutMiddleware" not in repr(layer.cls)]
        app.mount("/", create_app(settings))
        gc.freeze()  # Parsing JSON sets off the collector, which need not search the libraries each time.
        return app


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
