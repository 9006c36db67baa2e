"""Takes our own probes off a switch's channel before Ryu parses them.

They are nearly all that an idle network sends. Ryu's way, with two reads, a parsed match and an
event for each message, costs several times what discovery itself does.
"""

import struct
from collections.abc import Callable
from typing import Any

from eventlet.hubs import trampoline
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

READ_BYTES = 8192

_FIRST_MATCH_FIELD = struct.Struct("!28xII")
_parse_packet_in = parser._MSG_PARSERS[ofp.OFPT_PACKET_IN]


def take_packets(datapath: Any, takes: Callable[[int, bytes], bool]) -> None:
    """`takes` gets each packet-in's port and whole message. What it declines goes to Ryu."""
    datapath.cvsap_takes = takes
    channel, read = datapath.socket, datapath.socket.recv

    def read_more(size: int) -> Any:
        """Ryu asks for a message's header and body apart, but copes with getting more."""
        if not hasattr(channel, "pending"):  # TLS may hold bytes that the socket does not show
            trampoline(channel, read=True)  # without the timer that would wake an idle channel
        return read(max(size, READ_BYTES))

    channel.recv = read_more


def _take_or_parse(
    datapath: Any, version: int, kind: int, length: int, xid: int, message: bytes
) -> Any:
    takes = getattr(datapath, "cvsap_takes", None)
    if takes and length >= _FIRST_MATCH_FIELD.size:
        field, port = _FIRST_MATCH_FIELD.unpack_from(message)
        if field == ofp.OXM_OF_IN_PORT and takes(port, message):
            return None
    return _parse_packet_in(datapath, version, kind, length, xid, message)


parser._MSG_PARSERS[ofp.OFPT_PACKET_IN] = _take_or_parse
