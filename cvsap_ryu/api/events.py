"""Server-sent events.

A change only notes a request's id with each listener. The listener's own thread makes the
document later, so a burst of changes costs one document, and a slow listener delays nobody.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from pydantic_core import to_json

from cvsap_ryu.api.inputs import EventQuery
from cvsap_ryu.api.problems import ProblemError
from cvsap_ryu.clock import Clock, pause

MEDIA_TYPE = "text/event-stream"
HAS_LEFT = "cvsap.has_left"
"""The key in a WSGI environment of a function that says whether the caller has hung up."""
MAX_LISTENERS = 64
MAX_BACKLOG = 50_000
BEAT_SECONDS = 0.6
"""How often a listener gets a sign of life, and whatever changes unannounced.

It is longer than counters stay fresh, so that each beat reads them.
"""
SNAPSHOT_SECONDS = 0.5
BATCH, PAUSE_SECONDS = 200, 0.01

_SIGN_OF_LIFE = b":\n\n"


@dataclass(frozen=True)
class Documents:
    """Where the events' JSON comes from."""

    request: Callable[[str], bytes | None]
    """None once the request is deleted."""
    count_packets: Callable[[str], None]
    snapshots: Mapping[str, Callable[[], bytes]]
    """By kind of event. These are compared with the last, so nothing need announce a change."""


@dataclass(eq=False)
class _Listener:
    kinds: frozenset[str]
    followed: str | None
    has_left: Callable[[], bool]
    backlog: dict[str, None] = field(default_factory=dict)
    has_changes: bool = False
    is_over: bool = False
    sent: dict[tuple[str, str], int] = field(default_factory=dict)
    """The hash of the last document of each kind and id."""

    def is_due(self) -> bool:
        return self.is_over or bool(self.backlog)

    def news(self, kind: str, document: bytes, id: str = "") -> bytes:
        if self.sent.get((kind, id)) == hash(document):
            return b""
        if len(self.sent) > MAX_BACKLOG:  # deleted ids pile up, and a repeat does no harm
            self.sent.clear()
        self.sent[kind, id] = hash(document)
        return _event(kind, document)


class Events:
    def __init__(self, clock: Clock, documents: Documents) -> None:
        self._clock = clock
        self._documents = documents
        self._listeners: set[_Listener] = set()
        self._snapshots: dict[str, tuple[float, bytes]] = {}

    def request_changed(self, id: str) -> None:
        for listener in self._listeners:
            listener.has_changes = True
            if listener.followed in (None, id) and "request" in listener.kinds:
                if len(listener.backlog) < MAX_BACKLOG:
                    listener.backlog[id] = None
                else:
                    listener.is_over = True  # only an end can tell it that it has missed something

    def listen(self, query: EventQuery, has_left: Callable[[], bool]) -> Iterator[bytes]:
        """The stream holds its place from its first piece until it is closed."""
        self._listeners = {each for each in self._listeners if not each.has_left()}
        if len(self._listeners) >= MAX_LISTENERS:
            detail = f"there are {MAX_LISTENERS} listeners already; poll, or try again later"
            raise ProblemError(429, detail, {"Retry-After": "5"})
        return self._stream(_Listener(frozenset(query.kinds.split(",")), query.request, has_left))

    def _stream(self, listener: _Listener) -> Iterator[bytes]:
        clock, next_beat = self._clock, -math.inf
        self._listeners.add(listener)
        try:
            while not listener.is_over and not listener.has_left():
                if clock.now() >= next_beat:
                    next_beat = clock.now() + BEAT_SECONDS
                    yield self._beat(listener) + self._requests(listener) + _SIGN_OF_LIFE
                elif news := self._requests(listener):
                    yield news
                pause(clock, PAUSE_SECONDS)
                clock.wait_until(listener.is_due, max(0, next_beat - clock.now()))
        finally:
            self._listeners.discard(listener)

    def _beat(self, listener: _Listener) -> bytes:
        kinds, followed = listener.kinds, listener.followed
        if followed and "request" in kinds:
            self._documents.count_packets(followed)
            listener.backlog[followed] = None
        snapshots = (kind for kind in self._documents.snapshots if kind in kinds)
        news = [listener.news(kind, self._snapshot(kind, listener)) for kind in snapshots]
        if "changes" in kinds and listener.has_changes:
            news.append(_event("changes", b"{}"))
            listener.has_changes = False
        return b"".join(news)

    def _requests(self, listener: _Listener) -> bytes:
        news = []
        for id in list(islice(listener.backlog, BATCH)):
            del listener.backlog[id]
            if document := self._documents.request(id):
                news.append(listener.news("request", document, id))
            else:
                news.append(listener.news("deleted", to_json({"id": id}), id))
                listener.sent.pop(("request", id), None)
                listener.is_over |= id == listener.followed
        return b"".join(news)

    def _snapshot(self, kind: str, listener: _Listener) -> bytes:
        """Listeners share one, but a new listener starts from the present."""
        made, document = self._snapshots.get(kind, (-math.inf, b""))
        if (kind, "") not in listener.sent or self._clock.now() >= made + SNAPSHOT_SECONDS:
            document = self._documents.snapshots[kind]()
            self._snapshots[kind] = self._clock.now(), document
        return document


def _event(kind: str, document: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (kind.encode(), document)
