"""One call over HTTP: its body, its deadline, and its reply as JSON or as server-sent events."""

import asyncio
import gzip
import math
import re
from contextlib import suppress

import orjson
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from headrace import printing, v1
from headrace.errors import REQUEST_ID_KEY, Fault, HeadraceError, InvalidRequestError, UnauthenticatedError
from headrace.wording import quoted
from headrace_service.api import limits, statuses
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.jobs import Chore
from headrace_service.api.visits import Visit
from headrace_service.domain.faults import Reason

EVENTS = "text/event-stream"
TIMEOUT_HEADER = "Headrace-Timeout"
_COMPRESSED_FROM_BYTES = 2**18
TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))")
# The second asks nginx to pass each event on as it comes.
_EVENT_HEADERS = {"cache-control": "no-store", "x-accel-buffering": "no", "content-type": f"{EVENTS}; charset=utf-8"}


class CallEndpoint:
    def __init__(self, dispatcher: Dispatcher, call: str, chore: Chore | None = None) -> None:
        self._dispatcher, self._call, self._chore = dispatcher, call, chore

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(ClientDisconnect):
            await _Exchange(self._dispatcher, self._call, Request(scope, receive), send, self._chore).answer()


def failure(error: HeadraceError) -> Response:
    headers = {"www-authenticate": "Bearer"} if isinstance(error, UnauthenticatedError) else {}
    if error.retry_after is not None:
        headers["retry-after"] = str(math.ceil(error.retry_after))
    return Response(orjson.dumps(statuses.json_body(error)), statuses.http_status(error), headers, "application/json")


class _Exchange:
    def __init__(self, dispatcher: Dispatcher, call: str, request: Request, send: Send, chore: Chore | None) -> None:
        self._dispatcher, self._request, self._send, self._chore = dispatcher, request, send, chore
        self._visit = Visit(call, "rest", request.headers)
        self._streaming = False

    async def answer(self) -> None:
        try:
            with self._dispatcher.receiving(self._visit):
                self._visit.allow(self._timeout())
                reply = await self._unless_abandoned(await self._body())
        except HeadraceError as error:
            await self._end("error", failure(error))
        else:
            await self._end("reply", await self._success(reply))

    def _timeout(self) -> float | None:
        if (text := self._request.headers.get(TIMEOUT_HEADER)) is None:
            return None
        with suppress(ValueError):
            if 0 < (seconds := float(text)) < math.inf:
                return seconds
        raise _misread(TIMEOUT_HEADER, text, "Give seconds above 0, such as 30.")

    async def _body(self) -> bytes:
        dispatcher, visit, headers = self._dispatcher, self._visit, self._request.headers
        if (coding := headers.get("content-encoding", "identity").lower()) not in ("identity", "gzip"):
            raise _misread("Content-Encoding", coding, "Use gzip, or no compression.")
        if int(headers.get("content-length", 0)) > (limit := dispatcher.settings.max_request_bytes):
            raise limits.too_large(limit)
        chunks = []
        async with dispatcher.uploading(visit):
            async for chunk in self._request.stream():
                chunks.append(chunk)
                dispatcher.hold(visit, visit.held_bytes + len(chunk))
        body = await asyncio.to_thread(b"".join, chunks) if visit.held_bytes > limits.SMALL_BYTES else b"".join(chunks)
        if coding == "gzip":
            async with dispatcher.inflating:
                body = await asyncio.to_thread(limits.gunzip, body, limit)
                dispatcher.hold(visit, len(body))
        return body

    async def _unless_abandoned(self, body: bytes) -> bytes:
        """Once the body is read, the next thing to be received is the caller's leaving."""
        send = self._progress if EVENTS in self._request.headers.get("accept", "") else None
        call = asyncio.create_task(self._dispatcher.dispatch(self._visit, body, send, self._chore))
        left = asyncio.ensure_future(self._request.receive())
        left.add_done_callback(lambda _: call.cancel())
        try:
            return await call
        except asyncio.CancelledError:
            if left.done():
                raise ClientDisconnect from None
            raise
        finally:
            left.cancel()

    async def _success(self, reply: bytes) -> Response:
        wanted = TAKES_GZIP.search(self._request.headers.get("accept-encoding", "")) and not self._streaming
        if not wanted or len(reply) < _COMPRESSED_FROM_BYTES:
            return Response(reply, media_type="application/json")
        packed = await asyncio.to_thread(gzip.compress, reply, 1)
        return Response(packed, headers={"content-encoding": "gzip"}, media_type="application/json")

    async def _progress(self, progress: v1.Progress) -> None:
        if not self._streaming:
            self._streaming = True
            headers = {**_EVENT_HEADERS, REQUEST_ID_KEY: self._visit.record.request_id}
            raw = [(name.encode(), value.encode()) for name, value in headers.items()]
            await self._send({"type": "http.response.start", "status": 200, "headers": raw})
        await self._event("progress", printing.to_json(progress), last=False)

    async def _end(self, event: str, response: Response) -> None:
        if self._streaming:
            await self._event(event, bytes(response.body), last=True)
        else:
            response.headers[REQUEST_ID_KEY] = self._visit.record.request_id
            await response(self._request.scope, self._request.receive, self._send)

    async def _event(self, name: str, data: bytes, *, last: bool) -> None:
        """JSON escapes line breaks, so no caller's text can start an event."""
        body = b"event: %b\ndata: %b\n\n" % (name.encode(), data)
        await self._send({"type": "http.response.body", "body": body, "more_body": not last})


def _misread(header: str, value: str, mend: str) -> InvalidRequestError:
    return InvalidRequestError(faults=[Fault(header, Reason.MALFORMED.value, f"is {quoted(value)}. {mend}")])
