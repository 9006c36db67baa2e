"""One switch's control channel: its messages, and the replies that are awaited."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Action
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.channel.outbox import Outbox
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.entries import CONTROLLER, Actions, Flow, Match
from cvsap_ryu.rules.reconciler import Refusals

OnReply = Callable[[bytes | None], None]


@dataclass(slots=True)
class _Request:
    done: OnReply
    if_refused: bytes | None
    parts: list[bytes] = field(default_factory=list)
    is_overdue: bool = False


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.switch: int = datapath.id
        self.is_open = True
        self.unanswered_ticks = 0
        self._outbox = Outbox(datapath)
        self._barriers: dict[int, Action] = {}
        self._requests: dict[int, _Request] = {}
        self._unconfirmed: dict[int, tuple[list[Change], Refusals]] = {}
        """The stages that were sent, by the xid of their first change."""
        self._needs_barrier = False

    @property
    def awaits_reply(self) -> bool:
        return bool(self._barriers or self._requests)

    def send(self, message: bytes) -> None:
        self._outbox.post(message)

    def add_flow(self, flow: Flow, hard_timeout: int, idle_timeout: int = 0) -> None:
        """For a transient flow, of which the reconciler knows nothing."""
        self._needs_barrier = True
        self.send(encoding.add_flow(flow, 0, idle_timeout, hard_timeout))

    def remove_flow(self, match: Match) -> None:
        self.send(encoding.remove_flow(match.priority, encoding.match_bytes(match)))

    def send_frame(self, frame: bytes, ports: Iterable[int]) -> None:
        if actions := encoding.output_bytes(ports):
            self.send(encoding.packet_out(frame, CONTROLLER, actions))

    def send_frame_as(self, frame: bytes, in_port: int, actions: Actions) -> None:
        """As if the frame had come in on that port, and met a flow with these actions."""
        self.send(encoding.packet_out(frame, in_port, encoding.action_bytes(actions)))

    def barrier(self, done: Action) -> None:
        xid = self._take_xids(1)
        self._barriers[xid], self._needs_barrier = done, False
        self.send(encoding.message(ofp.OFPT_BARRIER_REQUEST, xid))

    def ask(
        self, subject: int, body: bytes, done: OnReply, if_refused: bytes | None = None
    ) -> None:
        """A multipart request. `done` gets the reply's body, or None if the switch ignored it."""
        xid = self._take_xids(1)
        self._requests[xid] = _Request(done, if_refused)
        self.send(encoding.multipart_request(subject, body, xid))

    def give_up_on_ignored_requests(self) -> None:
        """A switch answers a barrier after all before it, so what is open by then stays open."""
        asked = {xid: len(request.parts) for xid, request in self._requests.items()}

        def give_up() -> None:
            for xid, parts in asked.items():
                if xid in self._requests and len(self._requests[xid].parts) == parts:
                    self._requests.pop(xid).done(None)

        self.barrier(give_up)

    def check_overdue_requests(self) -> None:
        """A request is overdue if it was open at the last call too."""
        if any(request.is_overdue for request in self._requests.values()):
            self.give_up_on_ignored_requests()
        for request in self._requests.values():
            request.is_overdue = True

    def apply(self, stages: list[list[Change]], done: Callable[[Refusals], None]) -> None:
        """`done` runs once the switch has confirmed these and the transient flows before them."""
        if not (stages or self._needs_barrier or self._barriers):
            done([])
            return
        refusals: Refusals = []
        firsts: list[int] = []

        def confirmed() -> None:
            for first in firsts:
                del self._unconfirmed[first]
            done(refusals)

        for number, stage in enumerate(stages):
            if number:
                self.barrier(lambda: None)
            firsts.append(first := self._take_xids(len(stage)))
            self._unconfirmed[first] = stage, refusals
            xids = range(first, first + len(stage))
            self.send(b"".join(map(encoding.change_message, stage, xids)))
        self.barrier(confirmed)

    def receive(self, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message is a reply to us, and so of no concern to other apps."""
        if kind == ofp.OFPT_BARRIER_REPLY and (done := self._barriers.pop(xid, None)):
            self.unanswered_ticks = 0
            done()
            return True
        if kind == ofp.OFPT_MULTIPART_REPLY and (request := self._requests.get(xid)):
            self.unanswered_ticks, request.is_overdue = 0, False
            request.parts.append(message[ofp.OFP_MULTIPART_REPLY_SIZE :])
            if not int.from_bytes(message[10:12], "big") & ofp.OFPMPF_REPLY_MORE:
                self._requests.pop(xid).done(b"".join(request.parts))
            return True
        if kind == ofp.OFPT_ERROR:
            self._on_error(xid, message)
        return False

    def close(self) -> None:
        self.is_open = False
        self._outbox.close()
        self._barriers.clear()
        while self._requests:
            self._requests.popitem()[1].done(None)

    def _on_error(self, xid: int, message: bytes) -> None:
        if request := self._requests.pop(xid, None):
            request.done(request.if_refused)
        for first, (stage, refusals) in self._unconfirmed.items():
            if first <= xid < first + len(stage):
                refusals.append((stage[xid - first], decoding.describe_error(message)))

    def _take_xids(self, count: int) -> int:
        """The first of that many in a row. Other apps draw on the same counter."""
        last: int = self.datapath.xid if self.datapath.xid + count <= ofp.MAX_XID else 0
        self.datapath.xid = last + count
        return last + 1
