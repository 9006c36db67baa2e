"""One switch's control channel: an outbox that never blocks, and the answers that are awaited."""

from collections.abc import Callable, Iterable
from typing import Any

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.clock import Action
from cvsap_ryu.openflow import codec
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.reconciler import Refusals

OnAnswer = Callable[[list[Any] | None], None]


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.switch: int = datapath.id
        self.is_open = True
        self.unanswered_ticks = 0
        self.readings = 0
        """Readings of its tables under way. Only the last of them is up to date."""
        # Ryu's own queue blocks at 16 messages, which would let other threads in mid-change.
        self._outbox: list[bytes] = []
        self._is_writing = False
        self._barriers: dict[int, Action] = {}
        self._questions: dict[int, tuple[list[Any], OnAnswer]] = {}
        self._unconfirmed: dict[int, tuple[Change, Refusals]] = {}

    @property
    def awaits_answer(self) -> bool:
        return bool(self._barriers or self._questions)

    def send(self, message: Any) -> int:
        xid: int = self.datapath.set_xid(message)
        message.serialize()
        self._outbox.append(message.buf)
        if not self._is_writing:
            self._is_writing = True
            hub.spawn(self._write)
        return xid

    def send_frame(self, frame: bytes, ports: Iterable[int]) -> None:
        if actions := [parser.OFPActionOutput(port) for port in ports]:
            self.send(
                parser.OFPPacketOut(
                    self.datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame
                )
            )

    def barrier(self, done: Action) -> None:
        self._barriers[self.send(parser.OFPBarrierRequest(self.datapath))] = done

    def ask(self, request: Any, done: OnAnswer) -> None:
        """The parts of a multipart reply, joined: none after an error, and None if ignored."""
        self._questions[self.send(request)] = ([], done)

    def give_up_on_ignored_questions(self) -> None:
        """A switch answers a barrier after all before it, so what is open by then stays open."""
        asked = list(self._questions)

        def give_up() -> None:
            for xid in asked:
                if xid in self._questions and not self._questions[xid][0]:
                    self._questions.pop(xid)[1](None)

        self.barrier(give_up)

    def apply(self, stages: list[list[Change]], done: Callable[[Refusals], None]) -> None:
        refusals: Refusals = []
        xids = []
        for number, stage in enumerate(stages):
            if number:
                self.barrier(lambda: None)
            for change in stage:
                xids.append(self.send(codec.encode_change(self.datapath, change)))
                self._unconfirmed[xids[-1]] = (change, refusals)

        def confirmed() -> None:
            for xid in xids:
                del self._unconfirmed[xid]
            done(refusals)

        self.barrier(confirmed)

    def on_barrier_reply(self, message: Any) -> None:
        self.unanswered_ticks = 0
        if done := self._barriers.pop(message.xid, None):
            done()

    def on_multipart_reply(self, message: Any) -> None:
        self.unanswered_ticks = 0
        if message.xid in self._questions:
            parts, done = self._questions[message.xid]
            parts += message.body if isinstance(message.body, list) else [message.body]
            if not message.flags & ofp.OFPMPF_REPLY_MORE:
                del self._questions[message.xid]
                done(parts)

    def on_error(self, message: Any) -> None:
        if message.xid in self._unconfirmed:
            change, refusals = self._unconfirmed[message.xid]
            refusals.append((change, codec.describe_error(message)))
        elif message.xid in self._questions:
            self._questions.pop(message.xid)[1]([])

    def close(self) -> None:
        self.is_open = False
        self._barriers.clear()
        while self._questions:
            self._questions.popitem()[1][1]([])

    def _write(self) -> None:
        try:
            while self._outbox and self.is_open:
                batch, self._outbox = self._outbox, []
                self.datapath.send(b"".join(batch))
        finally:
            self._is_writing = False
