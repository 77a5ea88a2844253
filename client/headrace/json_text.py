"""Parses JSON as people save it, and says where it is broken."""

import json
from collections import Counter

from headrace.errors import Fault, InvalidRequestError
from headrace.wording import ROOT, quoted


class RepeatedKeys(dict[str, object]):
    """A JSON object that had some keys more than once."""

    repeated: list[str]


def parse(data: bytes, name: str = ROOT) -> object:
    """Takes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. A fault calls the text `name`."""
    try:
        return json.loads(decode(data, name), object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise _refusal(name, _syntax(error)) from None
    except RecursionError:
        raise _refusal(name, "is nested too deeply. Give one JSON object with the call's fields.") from None
    except ValueError:
        raise _refusal(name, "holds a number with thousands of digits. Give a shorter one.") from None


def decode(data: bytes, name: str) -> str:
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        found = f"byte 0x{error.object[error.start]:02X} on line {line}"
        raise _refusal(name, f"has {found}, which is not {error.encoding.upper()}. Save it as UTF-8.") from None


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = RepeatedKeys(plain)
    marked.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    return marked


def _syntax(error: json.JSONDecodeError) -> str:
    if not error.doc.strip():
        return "is empty. Give a JSON object."
    rest = error.doc[error.pos : error.pos + 20]
    place = f"line {error.lineno}, column {error.colno}, {f'before {quoted(rest)}' if rest else 'where it ends'}"
    mend = "JSON has straight double quotes, decimal points, no comments and no comma after a last item."
    return f"is not JSON at {place}: {error.msg.removesuffix(' at')}. {mend}"


def _refusal(name: str, description: str) -> InvalidRequestError:
    return InvalidRequestError(faults=[Fault(name, "MALFORMED", description)])
