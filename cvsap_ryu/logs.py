"""The form of the log's lines, for the controller and the agent."""

import json
import logging
import re
from datetime import datetime
from logging.handlers import SysLogHandler

FORMATS = ("text", "json")
_ABOUT_A_REQUEST = re.compile(r"request ([0-9a-f]{12})\b")


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="milliseconds")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        start = f"{_time(record)} {record.levelname} "
        return "\n".join(start + line for line in super().format(record).rstrip().split("\n"))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage().rstrip()
        line = {"time": _time(record), "level": record.levelname, "logger": record.name}
        line["message"] = message
        if about := _ABOUT_A_REQUEST.match(message):
            line["request"] = about[1]
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def use_log_format(name: str) -> None:
    """A handler whose format the user has chosen keeps it, and syslog has times of its own."""
    is_json = name.lower() == "json"
    for handler in logging.getLogger().handlers:
        if handler.formatter is None and (is_json or not isinstance(handler, SysLogHandler)):
            handler.setFormatter(_Json() if is_json else _Text())
