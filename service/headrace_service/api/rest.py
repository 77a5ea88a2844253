"""The REST transport: POST /v1/<Call>, with probes, metrics and the API's description."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from headrace.errors import Fault, HeadraceError, ResourceExhaustedError, UnavailableError
from headrace.wording import ROOT, quoted
from headrace_service.api import openapi, statuses
from headrace_service.api.calls import Call
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.jobs import Job
from headrace_service.domain.faults import Reason
from headrace_service.runtime import metrics

_CLIENT_CLOSED = 499


def application(dispatcher: Dispatcher) -> FastAPI:
    app = FastAPIOffline(title="Headrace", redoc_url=None, swagger_ui_parameters={"validatorUrl": None})
    description = openapi.document(dispatcher.calls)
    app.openapi = lambda: description  # type: ignore[method-assign]
    for name, call in dispatcher.calls.items():
        app.add_route(f"/v1/{name}", _endpoint(dispatcher, call), methods=["POST"])

    @app.get("/healthz")
    async def alive() -> Response:
        return JSONResponse({"status": "alive"})

    @app.get("/readyz")
    async def ready() -> Response:
        return JSONResponse({"status": "ready"}) if dispatcher.ready else _failure(UnavailableError("Not ready."))

    @app.get("/metrics")
    async def measured() -> Response:
        return Response(dispatcher.metrics.exposition(), media_type=metrics.CONTENT_TYPE)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        paths = ", ".join(f"/v1/{name}" for name in dispatcher.calls)
        message = f"There is no {request.method} {quoted(request.url.path)}. See /docs, or POST to one of {paths}."
        return JSONResponse(
            statuses.error_body(error.status_code, "NOT_FOUND", message), error.status_code, error.headers
        )

    return app


def _endpoint(dispatcher: Dispatcher, call: Call) -> Callable[[Request], Awaitable[Response]]:
    async def handle(request: Request) -> Response:
        try:
            job = Job(call, "rest", await _body(request, dispatcher.settings.max_request_bytes), math.inf)
            return Response(await dispatcher.dispatch(job), media_type="application/json")
        except HeadraceError as error:
            return _failure(error)
        except ClientDisconnect:
            return Response(status_code=_CLIENT_CLOSED)
        except asyncio.CancelledError:  # Only uvicorn cancels a handler, when the time to shut down has run out.
            return _failure(UnavailableError("The service stopped before the call ended. Send it again."))

    return handle


async def _body(request: Request, limit: int) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            description = f"is more than {limit} bytes. Send less, or raise HEADRACE_MAX_REQUEST_BYTES."
            raise ResourceExhaustedError(faults=[Fault(ROOT, Reason.TOO_LARGE.value, description)])
    return bytes(body)


def _failure(error: HeadraceError) -> Response:
    return JSONResponse(statuses.json_body(error), statuses.HTTP_STATUS[error.code])
