"""The log: one JSON object on each line of stderr. No exception's message enters it, as that may quote a request."""

import json
import logging
import traceback
from datetime import UTC, datetime


def configure(level: str) -> None:
    """Libraries log only their warnings and errors, whatever the level."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.ERROR if level == "error" else logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("headrace_service").setLevel(level.upper())
    logging.captureWarnings(True)


def fields(**values: object) -> dict[str, object]:
    """For a logger's `extra`."""
    return {"fields": {name: value for name, value in values.items() if value is not None}}


def whereabouts(error: BaseException) -> str:
    """An exception's type, and the lines of code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in reversed(frames)]
    return " from ".join([type(error).__name__, *places])


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            line["cause"] = whereabouts(error)
        return json.dumps(line, default=str)
