"""The planner's page at /ui: its files, its examples, and the reading of uploads. It solves through /v1."""

import asyncio
import gzip
import hashlib
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from pathlib import PurePath

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from headrace import charts
from headrace_service.api import uploads
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.exchanges import TAKES_GZIP, CallEndpoint
from headrace_service.demo.cases import CASES

_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# Plotly writes inline styles, and draws heat maps as data URLs.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'"
_HEADERS = {
    "content-security-policy": f"{_POLICY}; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
    "vary": "accept-encoding",
}


def routes(dispatcher: Dispatcher) -> list[Route]:
    """All but the reading of uploads is the same for everyone, and needs no token."""
    reading = CallEndpoint(dispatcher, uploads.NAME, uploads.read)
    return [
        Route("/ui", lambda request: RedirectResponse("ui/")),
        Route("/ui/read", reading, methods=["POST"]),
        Route("/ui/{name:path}", _serve),
    ]


async def _serve(request: Request) -> Response:
    if (name := request.path_params["name"] or "index.html") not in _contents():
        raise HTTPException(404)
    packed, tag = await asyncio.to_thread(_packed, name)
    headers, kind = {**_HEADERS, "etag": tag}, _TYPES.get(PurePath(name).suffix, "application/json")
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if TAKES_GZIP.search(request.headers.get("accept-encoding", "")):
        return Response(packed, headers={**headers, "content-encoding": "gzip"}, media_type=kind)
    return Response(await asyncio.to_thread(gzip.decompress, packed), headers=headers, media_type=kind)


@cache
def _contents() -> dict[str, Callable[[], bytes]]:
    """All that can be asked for. A request's path is only ever a key in this table."""
    own = (resources.files("headrace_service") / "ui").iterdir()
    return {
        **{it.name: it.read_bytes for it in own if PurePath(it.name).suffix in _TYPES},
        **{f"charts/{name}": partial(bytes, content) for name, content in charts.assets().items()},
        "plotly.min.js": charts.library,
        "examples": partial(orjson.dumps, list(CASES)),
        **{f"examples/{index}": partial(_example, name) for index, name in enumerate(CASES)},
    }


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _contents()[name]()
    return gzip.compress(content, 3), f'W/"{hashlib.sha256(content).hexdigest()[:20]}"'


def _example(name: str) -> bytes:
    call, make = CASES[name]
    return uploads.for_page(name, call, make(), ["The prices and inflows of this example are made up."], "EUR")
