"""The REST transport: POST /v1/<Call>, with probes, metrics and the API's description."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.routing import Route

from headrace.errors import HeadraceError, UnavailableError
from headrace.wording import quoted
from headrace_service.api import openapi, page, statuses
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.exchanges import CallEndpoint, failure
from headrace_service.runtime import metrics


def application(dispatcher: Dispatcher) -> FastAPI:
    app = FastAPIOffline(title="Headrace", redoc_url=None, swagger_ui_parameters={"validatorUrl": None})
    description = openapi.document(dispatcher.calls, tokens=dispatcher.settings.token_file is not None)
    app.openapi = lambda: description  # type: ignore[method-assign]
    for name in dispatcher.calls:
        app.router.routes.append(Route(f"/v1/{name}", CallEndpoint(dispatcher, name), methods=["POST"]))
    app.router.routes.extend(page.routes(dispatcher))
    _add_probes(app, dispatcher, guarded=True)

    @app.exception_handler(HeadraceError)
    async def refused(request: Request, error: HeadraceError) -> Response:
        return failure(error)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        paths = ", ".join(f"/v1/{name}" for name in dispatcher.calls)
        message = f"There is no {request.method} {quoted(request.scope['path'])}. See /docs, or POST to one of {paths}."
        return JSONResponse(
            statuses.error_body(error.status_code, "NOT_FOUND", message), error.status_code, error.headers
        )

    return app


def probes(dispatcher: Dispatcher) -> FastAPI:
    """For a port of its own, as a kubelet can show no certificate."""
    app = FastAPI(openapi_url=None)
    _add_probes(app, dispatcher, guarded=False)
    return app


def _add_probes(app: FastAPI, dispatcher: Dispatcher, *, guarded: bool) -> None:
    @app.get("/healthz")
    async def alive() -> Response:
        return JSONResponse({"status": "alive"})

    @app.get("/readyz")
    async def ready() -> Response:
        return JSONResponse({"status": "ready"}) if dispatcher.ready else failure(UnavailableError("Not ready."))

    @app.get("/metrics")
    async def measured(request: Request) -> Response:
        if guarded:
            dispatcher.authenticate(request.headers)
        return Response(dispatcher.metrics.exposition(), media_type=metrics.CONTENT_TYPE)
