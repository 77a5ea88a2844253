"""Reads a case that the page uploads, in a worker. The readers get bytes, and open no path or URL."""

import re
from collections.abc import Sequence

import orjson
from pydantic import Base64Bytes, BaseModel, ConfigDict, Field, ValidationError

from headrace import charts, printing, reading, schema
from headrace.errors import Fault, HeadraceError, InvalidRequestError
from headrace.wording import ROOT, quoted
from headrace_service.api import limits
from headrace_service.api.watching import Reply
from headrace_service.domain.faults import Reason

NAME = "ReadUpload"
MAX_FILES = 200
_SHOP_SECTION = re.compile(rb"^(\xef\xbb\xbf)?(time|model|connections|commands):", re.MULTILINE)


class _Upload(BaseModel):
    model_config = ConfigDict(extra="forbid")

    files: dict[str, Base64Bytes] = Field(min_length=1, max_length=MAX_FILES)
    case: str | None = None
    time_zone: str | None = None


def read(body: bytes) -> Reply | HeadraceError:
    """The case as JSON, or a question: which of several `cases`, or the zone of some `shop` files."""
    try:
        limits.check_json(body)
        return Reply(_read(_Upload.model_validate_json(body)))
    except ValidationError as error:
        told = [(".".join(map(str, it["loc"])) or ROOT, it["msg"]) for it in error.errors()[:MAX_FILES]]
        return InvalidRequestError(
            faults=[Fault(at, Reason.MALFORMED.value, f"is refused. {why}.") for at, why in told]
        )
    except HeadraceError as error:
        return error


def for_page(name: str, call: str, request: object, notes: Sequence[str], currency: str = "") -> bytes:
    """With each field in one spelling and zeros written out, as the charts read it."""
    if call not in charts.TITLES:
        description = f"is a case for {call}, which the page cannot show. Use `headrace run`."
        raise InvalidRequestError(faults=[Fault(name, Reason.UNIMPLEMENTED.value, description)])
    plain = printing.to_dict(reading.from_dict(schema.request_type(call), request))
    about = {"name": name, "title": charts.TITLES[call], "notes": notes, "currency": currency}
    return orjson.dumps({**about, "call": call, "request": plain})


def _read(upload: _Upload) -> bytes:
    from headrace import files, shop  # The server's own process has no need of the readers.

    names = [upload.case] if upload.case else files.find_cases(upload.files)
    if not names and (layers := [name for name in _likely_cases(upload) if _SHOP_SECTION.search(upload.files[name])]):
        if upload.time_zone is None:
            return orjson.dumps({"shop": layers})
        case = shop.load_case(layers, files=upload.files, time_zone=upload.time_zone)
        return for_page(", ".join(layers), case.call, case.request, case.notes)
    names = names or _likely_cases(upload)
    if len(names) > 1:
        return orjson.dumps({"cases": names})
    case = files.load_case(names[0], files=upload.files)
    return for_page(names[0], case.call, case.request, case.notes)


def _likely_cases(upload: _Upload) -> list[str]:
    """Where no file reads as a case, one of these may be a case with a fault, which reading it will name."""
    if names := [name for name in upload.files if name.lower().endswith((".yaml", ".yml", ".json"))]:
        return names
    description = f"are {', '.join(map(quoted, upload.files))}, and none is a case. Add its YAML or JSON file."
    raise InvalidRequestError(faults=[Fault("files", Reason.MISSING.value, description)])
