"""The datagrams between an agent and the controller.

The agent reports what it runs, and the controller answers with the difference from what it
should run. Every message is idempotent, so a lost one is mended by the next heartbeat.
"""

import dataclasses
import ipaddress
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from cvsap_ryu.errors import InputError

__all__ = [
    "CONTROL_PORT",
    "HEARTBEAT_INTERVAL",
    "MAX_TASK_ID",
    "MAX_WINDOW",
    "Ask",
    "Heartbeat",
    "Message",
    "ProtocolError",
    "Refusal",
    "Report",
    "Start",
    "Stop",
    "Task",
    "decode",
    "encode",
]

CONTROL_PORT = 6654
HEARTBEAT_INTERVAL = 0.5
MAX_TASK_ID = 2**48
MAX_WINDOW = 86_400.0
MAX_SESSION = 2**64 - 1
MAX_REASON = 200
IDS_PER_PAGE = 75
DROP_CAUSES = (
    *("overrun", "malformed", "duplicate", "late"),
    *("mismatched", "oversized", "unsent", "errors"),
)
REPORTED = (
    *("received", "sent", "passed_on", "repeated", "timed_out", "evicted", "unassembled"),
    *DROP_CAUSES,
)

_MAGIC = b"CVSAP"
_VERSION = 1
_MAX_DATAGRAM = 1399
_MAX_COUNT = 2**32 - 1
_MAX_NAME = 100
_MAX_REPORTED = 2**63 - 1
_REPORT_ROOM = _MAX_DATAGRAM - 100


class ProtocolError(InputError):
    """A control message that is malformed, or of a version that we do not speak."""


def _check_integer(name: str, value: object, low: int, high: int) -> None:
    if type(value) is not int or not low <= value <= high:
        raise ProtocolError(f"{name} must be an integer from {low} to {high}")


def _check_text(name: str, value: object, longest: int) -> None:
    if not isinstance(value, str) or len(value) > longest:
        raise ProtocolError(f"{name} must be text of at most {longest} characters")


@dataclass(frozen=True)
class Task:
    """One site of one tree: merge what comes to `port`, and send it from there to the root.

    `children` streams come in, and hold `terminals` of the request's `total_terminals`.
    `height` is 1 with no agent below, else one more than the highest agent below.
    `window` is the flush window or round timeout in seconds; None takes the function's own.
    """

    id: int
    port: int
    function: str
    root: str
    root_port: int
    children: int
    terminals: int
    total_terminals: int
    height: int
    window: float | None

    def _check(self) -> None:
        _check_integer("id", self.id, 1, MAX_TASK_ID - 1)
        _check_integer("port", self.port, 1, 65535)
        _check_integer("root_port", self.root_port, 1, 65535)
        _check_text("function", self.function, _MAX_NAME)
        _check_text("root", self.root, _MAX_NAME)
        try:
            ipaddress.IPv4Address(self.root)
        except ValueError:
            raise ProtocolError("root must be an IPv4 address") from None
        _check_integer("children", self.children, 0, _MAX_COUNT)
        _check_integer("total_terminals", self.total_terminals, 0, _MAX_COUNT)
        _check_integer("terminals", self.terminals, 0, self.total_terminals)
        _check_integer("height", self.height, 1, _MAX_COUNT)
        window = self.window
        if window is not None and not (type(window) in (int, float) and 0 < window <= MAX_WINDOW):
            raise ProtocolError(f"window must be above 0 and at most {MAX_WINDOW:g} seconds")


@dataclass(frozen=True)
class Heartbeat:
    """From the agent: `running` is exactly its task ids from `first` to `last`, inclusive."""

    session: int
    first: int
    last: int
    running: tuple[int, ...]
    leaving: bool = False

    def _check(self) -> None:
        _check_integer("first", self.first, 0, MAX_TASK_ID)
        _check_integer("last", self.last, self.first, MAX_TASK_ID)
        if not isinstance(self.running, tuple):
            raise ProtocolError("running must be a list of task ids")
        for task in self.running:
            _check_integer("running", task, max(self.first, 1), min(self.last, MAX_TASK_ID - 1))
        if not isinstance(self.leaving, bool):
            raise ProtocolError("leaving must be true or false")


@dataclass(frozen=True)
class Refusal:
    """From the agent: it cannot start this task."""

    session: int
    task: int
    reason: str

    def _check(self) -> None:
        _check_integer("task", self.task, 1, MAX_TASK_ID - 1)
        _check_text("reason", self.reason, MAX_REASON)


@dataclass(frozen=True)
class Start:
    """From the controller: run this task."""

    session: int
    task: Task

    def _check(self) -> None:
        if not isinstance(self.task, Task):
            raise ProtocolError("task must describe a task")
        self.task._check()


@dataclass(frozen=True)
class Stop:
    """From the controller: flush this task and end it."""

    session: int
    task: int

    def _check(self) -> None:
        _check_integer("task", self.task, 1, MAX_TASK_ID - 1)


@dataclass(frozen=True)
class Ask:
    """From the controller: report your tasks' counters."""

    session: int

    def _check(self) -> None:
        pass


@dataclass(frozen=True)
class Report:
    """From the agent, when asked: each task's id, and its counters that are not 0."""

    session: int
    tasks: tuple[tuple[int, dict[str, int]], ...]

    def _check(self) -> None:
        if not isinstance(self.tasks, tuple):
            raise ProtocolError("tasks must be a list")
        for entry in self.tasks:
            if len(entry) != 2 or not isinstance(entry[1], dict):
                raise ProtocolError("a report holds pairs of a task and its counters")
            _check_integer("task", entry[0], 1, MAX_TASK_ID - 1)
            for count in entry[1].values():
                _check_integer("a counter", count, 0, _MAX_REPORTED)


Message = Heartbeat | Refusal | Start | Stop | Ask | Report
_KINDS: dict[str, type[Message]] = {
    kind.__name__: kind for kind in (Heartbeat, Refusal, Start, Stop, Ask, Report)
}


def _checked(message: Message) -> Message:
    _check_integer("session", message.session, 0, MAX_SESSION)
    message._check()
    return message


def encode(message: Message) -> bytes:
    """The message's datagram. Raises ProtocolError for one that `decode` would refuse."""
    fields = {"kind": type(message).__name__, **dataclasses.asdict(_checked(message))}
    body = json.dumps(fields, separators=(",", ":"), ensure_ascii=False)
    data = _MAGIC + bytes([_VERSION]) + body.encode(errors="replace")
    if len(data) > _MAX_DATAGRAM:
        raise ProtocolError(f"the message takes {len(data)} bytes, over {_MAX_DATAGRAM}")
    return data


def decode(data: bytes) -> Message:
    """The message in a datagram. Raises ProtocolError for anything malformed."""
    if not data.startswith(_MAGIC) or not len(_MAGIC) < len(data) <= _MAX_DATAGRAM:
        raise ProtocolError("not a control message")
    if (version := data[len(_MAGIC)]) != _VERSION:
        raise ProtocolError(f"control protocol version {version} is not {_VERSION}")
    try:
        fields = json.loads(data[len(_MAGIC) + 1 :].decode())
        kind = _KINDS[fields.pop("kind")]
        if kind is Start:
            fields["task"] = Task(**fields["task"])
        if isinstance(fields.get("running"), list):
            fields["running"] = tuple(fields["running"])
        if isinstance(fields.get("tasks"), list):
            fields["tasks"] = tuple(map(tuple, fields["tasks"]))
        message = kind(**fields)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise ProtocolError("a control message has a malformed body") from None
    return _checked(message)


def heartbeats(session: int, running: Iterable[int], leaving: bool = False) -> list[Heartbeat]:
    """Pages that each fit a datagram, and together cover every id from 0 to MAX_TASK_ID."""
    ids = sorted(running)
    pages = []
    first = 0
    for start in range(0, max(len(ids), 1), IDS_PER_PAGE):
        page = tuple(ids[start : start + IDS_PER_PAGE])
        last = page[-1] if start + IDS_PER_PAGE < len(ids) else MAX_TASK_ID
        pages.append(Heartbeat(session, first, last, page, leaving))
        first = last + 1
    return pages


def reports(session: int, tasks: Iterable[tuple[int, Mapping[str, int]]]) -> Iterator[Report]:
    """Pages that each fit a datagram. A plug-in's own counters are left out."""
    page: list[tuple[int, dict[str, int]]] = []
    size = 0
    for task, counters in tasks:
        known = ((name, counters.get(name, 0)) for name in REPORTED)
        entry = task, {name: int(min(count, _MAX_REPORTED)) for name, count in known if count > 0}
        if size + (added := len(json.dumps(entry))) > _REPORT_ROOM:
            yield Report(session, tuple(page))
            page, size = [], 0
        page.append(entry)
        size += added
    if page:
        yield Report(session, tuple(page))
