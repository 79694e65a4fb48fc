"""The explorer and the API reference: static files that may load nothing from another host."""

import mimetypes
from importlib.resources import files

from starlette.responses import Response
from starlette.routing import Route

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_PAGES = {"index.html": "/", "docs.html": "/docs"}


def routes() -> list[Route]:
    swagger = files("bentoml") / "_internal" / "server" / "static_content"  # BentoML carries a Swagger UI.
    assets = [
        *(files("serving.explorer") / "static").iterdir(),
        swagger / "swagger-ui-bundle.js",
        swagger / "swagger-ui.css",
    ]
    types = mimetypes.MimeTypes()  # Python's own table: the system's may not know JavaScript.
    return [
        Route(
            _PAGES.get(asset.name, f"/static/{asset.name}"),
            Response(asset.read_bytes(), headers=_HEADERS, media_type=types.guess_type(asset.name)[0]),
            methods=["GET"],
        )
        for asset in assets
    ]
