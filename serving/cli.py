"""`surrogate serve`."""

import errno
import http.client
import ipaddress
import logging
import os
import socket
import tempfile
import threading
import time
from pathlib import Path

import click

from serving.catalog import Catalog
from serving.settings import CHOICES, Settings, variable
from surrogate.accuracy.estimator import TOLERANCE


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=3000, show_default=True, type=click.IntRange(0, 65535), help="0 picks a free one.")
@click.option("--workers", type=click.IntRange(min=1), help="Worker processes.  [default: 1]")
@click.option("--threads", type=click.IntRange(min=1), help="Threads for one request.  [default: cores / workers]")
@click.option("--device", type=click.Choice(CHOICES["device"]), help="[default: auto]")
@click.option("--engine", type=click.Choice(CHOICES["engine"]), help="[default: auto]")
@click.option("--dtype", type=click.Choice(CHOICES["dtype"]), help="The precision of answers.  [default: auto]")
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1, min_open=True),
    help=f"The largest error of an answer, unless a request names another.  [default: {TOLERANCE}]",
)
@click.option(
    "-m",
    "--model",
    "models",
    multiple=True,
    metavar="PATH",
    help="A problem file, a bundle or a shipped name. Repeat it; the first is the default.  [default: all shipped]",
)
def serve(host: str, port: int, models: tuple[str, ...], **options: float | str | None) -> None:
    """Serve models over HTTP, with an explorer page.

    Set SURROGATE_TOKEN to require a bearer token. Limits are SURROGATE_MAX_* variables: see docs/deployment.md.
    """
    options["models"] = os.pathsep.join(models)
    os.environ.update({variable(name): str(value) for name, value in options.items() if value})
    settings = Settings.from_environment()

    # A worker that cannot start is restarted for ever, so find the mistakes here.
    # Unless a GPU is demanded, this process leaves it to the workers.
    served = Catalog(settings.model_copy(update={"device": settings.device.replace("auto", "cpu")})).sources
    os.environ[variable("hosts")] = f"{settings.hosts},{host}"
    host, port = _free_address(host, port)
    if settings.token is None and not ipaddress.ip_address(host).is_loopback:
        click.echo(f"warning: anyone who can reach {host} may use this service; set {variable('token')}", err=True)

    os.environ[variable("models")] = os.pathsep.join(map(str, served.values()))
    threading.Thread(target=_announce, args=(host, port, list(served)), daemon=True).start()
    # BentoML empties the metrics folder in its home at each start, so servers must not share a home.
    with tempfile.TemporaryDirectory(prefix="ks-surrogate-") as home:
        os.environ.update(BENTOML_HOME=home, BENTOML_DO_NOT_TRACK="True")
        from serving.service import service

        logging.disable(logging.INFO)  # BentoML would print an address before anything answers there.
        service.working_dir = str(Path(__file__).resolve().parents[1])  # Workers import from here.
        service.serve_http(host=host, port=port)


def _free_address(host: str, port: int) -> tuple[str, int]:
    """The numeric address and the port, once binding them has been seen to work."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))  # IPv4 comes first.
        with socket.create_server(address, family=family) as probe:
            return probe.getsockname()[:2]
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise click.ClickException(f"port {port} on {host} is already in use: choose another with --port") from None
        raise click.ClickException(f"cannot listen on {host} port {port}: {error}") from None


def _announce(host: str, port: int, names: list[str]) -> None:
    """Print the address once a worker answers there."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    while True:
        connection = http.client.HTTPConnection(host, port)
        try:
            connection.request("GET", "/readyz")
            connection.getresponse()
            break
        except (OSError, http.client.HTTPException):
            time.sleep(0.05)
        finally:
            connection.close()
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    click.echo(f"Serving {', '.join(names)} at {address} (Ctrl+C stops)")
