"""A call as a worker sees it: bytes in, bytes out, so the event loop neither decodes nor encodes."""

from dataclasses import dataclass
from typing import Literal

from google.protobuf.message import DecodeError, Message

from headrace import json_text, printing, reading, schema
from headrace.errors import Fault, HeadraceError, InvalidRequestError
from headrace.wording import ROOT
from headrace_service.api.answering import answer, refusal
from headrace_service.api.calls import Call
from headrace_service.domain.faults import Reason

Transport = Literal["grpc", "rest"]


@dataclass(frozen=True)
class Job:
    call: Call
    transport: Transport
    body: bytes
    deadline: float


def perform(job: Job, cores: int) -> bytes | HeadraceError:
    """The encoded reply, or the refusal. Any exception is the service's own fault."""
    try:
        message, faults = _read(job)
    except InvalidRequestError as error:
        return refusal(error.faults)
    try:
        reply = answer(job.call, message, faults, job.deadline, cores)
    except HeadraceError as error:
        return error
    return reply.SerializeToString() if job.transport == "grpc" else printing.to_json(reply)


def _read(job: Job) -> tuple[Message, list[Fault]]:
    kind = schema.request_type(job.call.name)
    if job.transport == "rest":
        return reading.salvage(kind, json_text.parse(job.body))
    try:
        return kind.FromString(job.body), []
    except DecodeError:
        description = f"is {len(job.body)} bytes that are no {kind.__name__}. Send one in protobuf's binary form."
        raise InvalidRequestError(faults=[Fault(ROOT, Reason.MALFORMED.value, description)]) from None
