"""Requests and their replies as one HTML file, with the charts of the planner's page. It needs no network."""

import base64
import hashlib
import html
import re
from dataclasses import dataclass

import orjson
from google.protobuf.message import Message

from headrace import charts, printing, reading, schema
from headrace.calls import Fields

__all__ = ["Result", "to_html"]


@dataclass(frozen=True)
class Result:
    """One call's request and reply. `title` names its tab, in place of the call's usual one."""

    call: str
    request: Message | Fields
    reply: Message | Fields
    title: str = ""


def to_html(*results: Result, title: str = "Headrace", currency: str = "") -> str:
    """A tab for each result, and one for the first result's river. `currency` is only a label. Save it as UTF-8."""
    if not results:
        raise ValueError("A report needs at least one result.")
    data = orjson.dumps([_plain(result) | {"currency": currency} for result in results]).decode()
    assets = charts.assets()
    modules = {name: _as_url(source) for name, source in assets.items() if name.endswith(".js")}
    scripts = {
        "text/javascript": re.sub(r"<(?=/script|!--)", r"\\x3c", charts.library().decode(), flags=re.IGNORECASE),
        "importmap": orjson.dumps({"imports": modules}).decode(),
        "module": 'import "report.js";',
    }
    allowed = " ".join(f"'sha256-{_base64(hashlib.sha256(it.encode()).digest())}'" for it in scripts.values())
    policy = f"default-src 'none'; script-src data: {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title><style>{assets['charts.css'].decode()}</style></head>",
            f"<body><header><h1>{html.escape(title)}</h1></header>",
            "<main><noscript>The charts need JavaScript.</noscript></main>",
            '<script type="application/json" id="results">' + data.replace("<", r"\u003c") + "</script>",
            *(f'<script type="{kind}">{source}</script>' for kind, source in scripts.items()),
            "</body></html>\n",
        ]
    )


def _plain(result: Result) -> dict[str, object]:
    call = result.call
    if call not in charts.TITLES:
        raise ValueError(f"{call} has no charts. These calls have: {', '.join(charts.TITLES)}.")
    return {
        "call": call,
        "title": result.title or charts.TITLES[call],
        "request": printing.to_dict(reading.from_dict(schema.request_type(call), result.request)),
        "reply": printing.to_dict(reading.from_dict(schema.response_type(call), result.reply)),
    }


def _as_url(module: bytes) -> str:
    """A data URL has no neighbours, so its imports go through the import map."""
    return "data:text/javascript;base64," + _base64(module.replace(b' from "./', b' from "'))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
