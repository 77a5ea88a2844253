"""A field or enum value that the contract has and the request's model lacks is not implemented yet."""

from collections.abc import Sequence

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from pydantic import ValidationError

from headrace import schema
from headrace.errors import Fault
from headrace.wording import child, keyed
from headrace_service.api import enums
from headrace_service.domain.faults import Reason


def faults_of(error: ValidationError, request: Descriptor) -> list[Fault]:
    """Raises `error` if the model disagrees with the contract in any other way: that is the service's fault."""
    faults = []
    for each in error.errors():
        if each["type"] not in ("extra_forbidden", "literal_error"):
            raise error
        path, field = _locate(request, each["loc"])
        if each["type"] == "literal_error" and (enum := field.enum_type):
            name = enum.values_by_number[enums.numbers(enum)[each["input"]]].name
            description = f"is {name}, which is not implemented yet. Choose another, or leave it out."
        else:
            description = "is not implemented yet. Leave it out."
        faults.append(Fault(path, Reason.UNIMPLEMENTED.value, description))
    return faults


def _locate(message: Descriptor, location: Sequence[str | int], path: str = "") -> tuple[str, FieldDescriptor]:
    """The path and the field at one of pydantic's locations."""
    name, *rest = location
    field = message.fields_by_name[str(name)]
    path = child(path, field.name)
    if rest and (entry := schema.map_value(field)):
        path, field = keyed(path, str(rest.pop(0))), entry
    elif rest and field.is_repeated:
        path = f"{path}[{rest.pop(0)}]"
    return _locate(field.message_type, rest, path) if rest and field.message_type else (path, field)
