"""Logs as text or as JSON lines, which no stream of bad messages can flood."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

from twin.daemon.config import Log

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class Throttle:
    """A token bucket: allows a burst, and then a steady rate a second."""

    def __init__(self, burst: int, rate: float) -> None:
        self._burst, self._rate = burst, rate
        self._tokens, self._time = float(burst), time.monotonic()
        self._refused = 0

    def allow(self) -> int | None:
        """Give `None` to refuse, or else the number refused since the last that was allowed."""
        then, self._time = self._time, time.monotonic()
        self._tokens = min(self._burst, self._tokens + (self._time - then) * self._rate)
        if self._tokens < 1:
            self._refused += 1
            return None
        self._tokens -= 1
        refused, self._refused = self._refused, 0
        return refused


def configure(settings: Log) -> None:
    as_text = settings.format == "text" or (settings.format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Text() if as_text else _Json())
    handler.addFilter(_Repeats())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.raiseExceptions = False  # The log's disk may be the one that is full.
    for package in ("twin", "connectors"):
        logging.getLogger(package).setLevel(settings.level.upper())


class _Repeats(logging.Filter):
    """Let each line of code say ten things at once, and then one a minute."""

    def __init__(self) -> None:
        self._throttles: dict[tuple[str, int], Throttle] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        suppressed = self._throttles.setdefault(place, Throttle(10, 1 / 60)).allow()
        if suppressed:
            record.suppressed = suppressed
        return suppressed is not None


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return {key: value for key, value in vars(record).items() if key not in _BUILT_IN}


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        fields = "".join(f" {key}={value!r}" for key, value in _fields(record).items())
        when = self.formatTime(record, "%H:%M:%S")
        return f"{when} {record.levelname.lower():7} {printable(record.message)}{fields}"


def printable(text: str) -> str:
    """Spell out control characters, so that text from outside cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
