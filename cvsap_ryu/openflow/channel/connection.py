"""One switch's control channel: its messages, and the answers that are awaited."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from ryu.ofproto import ofproto_parser
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.clock import Action
from cvsap_ryu.openflow.channel import codec, encoding
from cvsap_ryu.openflow.channel.outbox import Outbox
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.entries import Actions
from cvsap_ryu.rules.reconciler import Refusals

_PACKET_OUT, _OUTPUT = struct.Struct("!BBH4xIIH6x"), struct.Struct("!HHI8x")
_REPLY_HEAD = ofp.OFP_MULTIPART_REPLY_SIZE
_parse_reply = parser._MSG_PARSERS[ofp.OFPT_MULTIPART_REPLY]


@dataclass
class _Question:
    done: Callable[[list[bytes] | None], None]
    """Gets the messages of the answer: none after an error, and None if it was ignored."""
    parts: list[bytes] = field(default_factory=list)
    is_overdue: bool = False


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        datapath.cvsap_connection = self
        self.switch: int = datapath.id
        self.is_open = True
        self.unanswered_ticks = 0
        self._outbox = Outbox(datapath)
        self._barriers: dict[int, Action] = {}
        self._questions: dict[int, _Question] = {}
        self._unconfirmed: dict[int, tuple[Change, Refusals]] = {}

    @property
    def awaits_answer(self) -> bool:
        return bool(self._barriers or self._questions)

    def send(self, message: Any) -> int:
        xid: int = self.datapath.set_xid(message)
        message.serialize()
        self._outbox.post(message.buf)
        return xid

    def send_frame(self, frame: bytes, ports: Iterable[int]) -> None:
        """Packed by hand: probes and searches are many, and Ryu's way is slow."""
        if actions := b"".join(_OUTPUT.pack(ofp.OFPAT_OUTPUT, _OUTPUT.size, p) for p in ports):
            length = _PACKET_OUT.size + len(actions) + len(frame)
            header = (ofp.OFP_VERSION, ofp.OFPT_PACKET_OUT, length)
            head = _PACKET_OUT.pack(*header, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(actions))
            self._outbox.post(head + actions + frame)

    def send_frame_as(self, frame: bytes, in_port: int, actions: Actions) -> None:
        """As if the frame had come in on that port, and met a flow with these actions."""
        encoded = codec.encode_actions(actions)
        self.send(parser.OFPPacketOut(self.datapath, ofp.OFP_NO_BUFFER, in_port, encoded, frame))

    def barrier(self, done: Action) -> None:
        xid = self._next_xid()
        self._barriers[xid] = done
        self._outbox.post(encoding.message(ofp.OFPT_BARRIER_REQUEST, xid))

    def ask(self, request: Any, done: Callable[[list[Any] | None], None]) -> None:
        """The parts of a multipart reply, joined: none after an error, and None if ignored."""

        def parse(parts: list[bytes] | None) -> None:
            try:
                bodies = [
                    _parse_reply(self.datapath, *ofproto_parser.header(part), part).body
                    for part in parts or ()
                ]
            except (IndexError, struct.error):
                parts = None  # an answer that cannot be read is as good as none
            if parts is None:
                done(None)
            else:
                done([each for b in bodies for each in (b if isinstance(b, list) else [b])])

        self._questions[self.send(request)] = _Question(parse)

    def ask_raw(self, request: Any, done: Callable[[bytes | None], None]) -> None:
        """The bytes of a multipart reply's body; None if it was refused or ignored."""
        self._questions[self.send(request)] = _Question(
            lambda parts: done(b"".join(part[_REPLY_HEAD:] for part in parts) if parts else None)
        )

    def give_up_on_ignored_questions(self) -> None:
        """A switch answers a barrier after all before it, so what is open by then stays open."""
        asked = {xid: len(question.parts) for xid, question in self._questions.items()}

        def give_up() -> None:
            for xid, parts in asked.items():
                if xid in self._questions and len(self._questions[xid].parts) == parts:
                    self._questions.pop(xid).done(None)

        self.barrier(give_up)

    def chase_answers(self) -> None:
        """Give up on what was open at the last call too, if the switch has passed it over."""
        if any(question.is_overdue for question in self._questions.values()):
            self.give_up_on_ignored_questions()
        for question in self._questions.values():
            question.is_overdue = True

    def apply(self, stages: list[list[Change]], done: Callable[[Refusals], None]) -> None:
        refusals: Refusals = []
        xids = []
        for number, stage in enumerate(stages):
            if number:
                self._outbox.post(encoding.message(ofp.OFPT_BARRIER_REQUEST, self._next_xid()))
            for change in stage:
                xids.append(self._next_xid())
                self._outbox.post(encoding.change_message(self.datapath, change, xids[-1]))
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

    def takes_reply(self, xid: int, message: bytes) -> bool:
        """False for the answer to another app's question."""
        question = self._questions.get(xid)
        if question is None:
            return False
        self.unanswered_ticks, question.is_overdue = 0, False
        question.parts.append(bytes(message))
        if not int.from_bytes(message[10:12], "big") & ofp.OFPMPF_REPLY_MORE:
            self._questions.pop(xid).done(question.parts)
        return True

    def on_error(self, message: Any) -> None:
        if message.xid in self._unconfirmed:
            change, refusals = self._unconfirmed[message.xid]
            refusals.append((change, codec.describe_error(message)))
        elif message.xid in self._questions:
            self._questions.pop(message.xid).done([])

    def close(self) -> None:
        self.is_open = False
        self._outbox.close()
        self._barriers.clear()
        while self._questions:
            self._questions.popitem()[1].done([])

    def _next_xid(self) -> int:
        xid: int = (self.datapath.xid + 1) & ofp.MAX_XID
        self.datapath.xid = xid
        return xid


def _take_or_parse_reply(
    datapath: Any, version: int, kind: int, length: int, xid: int, message: bytes
) -> Any:
    """Ryu would parse every reply, at a cost that is too high for whole tables."""
    connection = getattr(datapath, "cvsap_connection", None)
    if connection and connection.takes_reply(xid, message):
        return None
    return _parse_reply(datapath, version, kind, length, xid, message)


parser._MSG_PARSERS[ofp.OFPT_MULTIPART_REPLY] = _take_or_parse_reply
