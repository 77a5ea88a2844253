"""Answers one request, whichever way it came. A refusal holds every fault at once."""

import logging
import re
from collections.abc import Iterable, Sequence

from google.protobuf.message import Message
from pydantic import BaseModel, ValidationError

from headrace import errors, schema
from headrace.errors import Fault
from headrace.wording import ROOT
from headrace_service.api import decoding, encoding, unimplemented
from headrace_service.api.calls import Call
from headrace_service.domain.faults import InvalidRequestError, Reason
from headrace_service.programs.budget import Budget

log = logging.getLogger(__name__)

MAX_LISTED_FAULTS = 1000
_SEGMENT = re.compile(r'\["(?:[^"\\]|\\.)*"\]|\[\d+\]|\.?[^.\[]+')


def require_implemented(call: Call) -> None:
    if call.planner_module is None:
        raise errors.UnimplementedError(f"{call.name} is not implemented yet.")


def answer(call: Call, message: Message, misread: Sequence[Fault], budget: Budget) -> Message:
    """The reply to a message. `misread` has the faults that were found as it was read."""
    try:
        fields, unusable = decoding.decode(message)
    except errors.InvalidRequestError as error:
        raise refusal([*misread, *error.faults]) from None
    faults = [*misread, *_apart(unusable, misread)]
    try:
        request = call.model().model_validate(fields)
    except ValidationError as error:
        raise refusal([*faults, *unimplemented.faults_of(error, schema.descriptor(message))]) from None
    if faults:
        raise refusal([*faults, *_apart(_check(call, request), faults)])
    try:
        result = call.planner().solve(request, budget)
    except InvalidRequestError as error:
        raise refusal(_faults_in(error)) from None
    return encoding.encode(result, schema.response_type(call.name))


def refusal(faults: Sequence[Fault]) -> errors.HeadraceError:
    """Unimplemented only if nothing else is wrong with the request."""
    only_unimplemented = all(fault.reason == Reason.UNIMPLEMENTED for fault in faults)
    kind = errors.UnimplementedError if only_unimplemented else errors.InvalidRequestError
    return kind(faults=faults[:MAX_LISTED_FAULTS], omitted=len(faults[MAX_LISTED_FAULTS:]))


def _check(call: Call, request: BaseModel) -> list[Fault]:
    """The planner's faults in a request that is already known to be faulty."""
    try:
        call.planner().check(request)
    except InvalidRequestError as error:
        return _faults_in(error)
    except Exception:  # The caller is better served by the known faults than by an internal error.
        log.exception("The check of a faulty %s request failed.", call.name)
    return []


def _faults_in(error: InvalidRequestError) -> list[Fault]:
    return [Fault(fault.field, fault.reason.value, fault.description) for fault in error.faults]


def _apart(faults: Iterable[Fault], earlier: Sequence[Fault]) -> list[Fault]:
    """Those not at, under or above an earlier fault, where they would only echo the value put in its place."""
    paths = {_segments(fault.field) for fault in earlier}
    at_or_above = {path[:depth] for path in paths for depth in range(len(path) + 1)}

    def echoes(path: tuple[str, ...]) -> bool:
        return path in at_or_above or any(path[:depth] in paths for depth in range(len(path)))

    return [fault for fault in faults if not echoes(_segments(fault.field))]


def _segments(path: str) -> tuple[str, ...]:
    return () if path == ROOT else tuple(_SEGMENT.findall(path))
