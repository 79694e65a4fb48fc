"""Prometheus metrics, summed over the workers.

They are labelled by route. BentoML's own are labelled by path, so they would grow with every unknown one.
"""

import os

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from starlette.requests import Request
from starlette.responses import Response

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_registry = CollectorRegistry()
_requests = Counter("surrogate_requests", "Requests answered", ["route", "status"], registry=_registry)
_seconds = Histogram(
    "surrogate_request_seconds",
    "Time from a request's headers to its answer",
    ["route"],
    buckets=_BUCKETS,
    registry=_registry,
)


def record(route: str, status: int, seconds: float) -> None:
    _requests.labels(route, status).inc()
    _seconds.labels(route).observe(seconds)


def page(request: Request) -> Response:
    registry = _registry
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:  # BentoML's supervisor sets it for its workers.
        MultiProcessCollector(registry := CollectorRegistry())
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
