"""Limits that hold for a request of any call, and are found before it is decoded. Those of meaning are in `domain`."""

import contextlib
import math
import re
import zlib
from typing import Any

import numpy as np
import orjson
from google.protobuf.message import DecodeError, Message

from headrace import json_text, scalars, schema
from headrace.errors import Fault, InvalidRequestError, ResourceExhaustedError
from headrace.wording import ROOT
from headrace_service.api.calls import Call
from headrace_service.domain.faults import Reason

DEFAULT_SECONDS = 120.0
MAX_DEPTH = 64
MAX_PARTS = 1_000_000
# The event loop can read this much in a few milliseconds.
SMALL_BYTES = 2**21

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'{}[]"'))


def too_large(limit: int) -> ResourceExhaustedError:
    description = f"is more than {limit} bytes. Send less, or raise HEADRACE_MAX_REQUEST_BYTES."
    return ResourceExhaustedError(faults=[Fault(ROOT, Reason.TOO_LARGE.value, description)])


def too_many_parts() -> InvalidRequestError:
    return _refusal(Reason.TOO_LARGE, f"has more than {MAX_PARTS:,} objects and lists. Send a smaller case.")


def check_json(body: bytes) -> None:
    """Refuses what would take the parser far more memory or stack than it has bytes."""
    if body.count(b"{") + body.count(b"[") <= MAX_DEPTH:
        return
    plain = json_text.decode(body, ROOT).encode() if b"\0" in body[:4] else body
    marks = np.frombuffer(_ESCAPE.sub(b"", plain).translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    if len(marks) > 2 * MAX_PARTS:
        raise too_many_parts()
    if np.cumsum(np.where(np.isin(marks, list(b"{[")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise _refusal(Reason.TOO_LARGE, f"is nested too deeply: over {MAX_DEPTH} levels. Give the call's fields only.")


def gunzip(body: bytes, limit: int) -> bytes:
    """It stops at the limit, however much more there would be."""
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    with contextlib.suppress(zlib.error):
        if len(plain := inflater.decompress(body, limit + 1)) > limit:
            raise too_large(limit)
        if inflater.eof and not inflater.unused_data:
            return plain
    raise _refusal(Reason.MALFORMED, "is not one whole gzip stream, as Content-Encoding says. Compress it again.")


def default_seconds(call: Call) -> float:
    """The time limit of a request that gives none. It imports the planner."""
    return math.inf if call.open_ended else float(getattr(call.planner(), "DEFAULT_SECONDS", DEFAULT_SECONDS))


def time_limit(call: Call, request: Message) -> float | None:
    """`options.time_limit` in seconds, if it is one that could be kept to."""
    limit: Any = getattr(getattr(request, "options", None), "time_limit", None)
    return None if limit is None or call.open_ended else _positive(limit)


def peek_time_limit(call: Call, body: bytes, *, binary: bool) -> float | None:
    """The same from a small request's bytes. Any fault in them is for a worker to find."""
    if len(body) > SMALL_BYTES or call.open_ended:
        return None
    with contextlib.suppress(DecodeError, ValueError, LookupError, TypeError, AttributeError, scalars.UnreadableError):
        if binary:
            return time_limit(call, schema.request_type(call.name).FromString(body))
        options = orjson.loads(body)["options"]
        return _positive(scalars.duration(options.get("time_limit") or options["timeLimit"]))
    return None


def _positive(duration: Any) -> float | None:
    seconds: float = duration.seconds + duration.nanos / 1e9
    return seconds if 0 < seconds < 1e12 else None


def _refusal(reason: Reason, description: str) -> InvalidRequestError:
    return InvalidRequestError(faults=[Fault(ROOT, reason.value, description)])
