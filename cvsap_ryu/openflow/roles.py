"""OpenFlow's roles, for several controllers: a switch obeys its master, and no slave.

The leader claims each switch with its generation, and a switch refuses one older than the newest
that it has seen. A connection is put to use only once that claim is granted.
"""

import logging
import struct
from collections.abc import Callable
from typing import Any

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.openflow.channel.decoding import describe_error
from cvsap_ryu.openflow.switches import Switches, is_auxiliary

LOG = logging.getLogger("cvsap")

MASTER, SLAVE, NO_CHANGE = ofp.OFPCR_ROLE_MASTER, ofp.OFPCR_ROLE_SLAVE, ofp.OFPCR_ROLE_NOCHANGE
_STALE = (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
_IS_SLAVE = (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)


class Roles:
    def __init__(self, outranked: Callable[[int], None]) -> None:
        """`outranked` gets the generation of a switch that has refused our claim. It may yield."""
        self._outranked = outranked
        self._switches: Switches | None = None
        self._generation = 0
        self._asked: dict[Any, tuple[int, int] | None] = {}
        """For each connection, the xid and role of the request that awaits its answer."""
        self._newer_generations: list[int] = []

    @property
    def count(self) -> int:
        return len({datapath.id for datapath in self._asked})

    def lead(self, switches: Switches, generation: int) -> None:
        self._switches, self._generation = switches, generation
        for datapath in self._asked:
            if not switches.connection_of(datapath):
                self._ask(datapath, MASTER, generation)

    def stand_by(self, generation: int) -> None:
        has_led, self._switches, self._generation = self._switches, None, generation
        for datapath in self._asked if has_led else ():
            self._ask(datapath, SLAVE, generation)

    def connected(self, datapath: Any) -> None:
        if not is_auxiliary(datapath):
            self._ask(datapath, MASTER if self._switches else SLAVE, self._generation)

    def disconnected(self, datapath: Any) -> None:
        self._asked.pop(datapath, None)

    def receive(self, datapath: Any, kind: int, xid: int, message: bytes) -> None:
        if kind == ofp.OFPT_ROLE_REPLY:
            self._on_reply(datapath, xid, int.from_bytes(message[16:24], "big"))
        elif kind == ofp.OFPT_ERROR:
            self._on_error(datapath, xid, message)

    def _on_reply(self, datapath: Any, xid: int, generation: int) -> None:
        role = self._answered(datapath, xid)
        if role == MASTER and self._switches:
            self._switches.connected(datapath)
        elif role == NO_CHANGE and self._switches:
            self._newer_generations.append(generation)
            if len(self._newer_generations) == 1:
                hub.spawn(self._report_outranked)
        elif role == NO_CHANGE:
            self._ask(datapath, SLAVE, generation)

    def _on_error(self, datapath: Any, xid: int, message: bytes) -> None:
        role, switches = self._answered(datapath, xid), self._switches
        error = struct.unpack_from("!HH", message, ofp.OFP_HEADER_SIZE)
        if role is None:
            if error == _IS_SLAVE and switches and (lost := switches.connection_of(datapath)):
                self._ask(datapath, MASTER, self._generation)
                switches.disconnected(lost)
        elif error == _STALE:
            self._ask(datapath, NO_CHANGE, 0)
        else:
            name, cause = switch_name(datapath.id), describe_error(message)
            LOG.warning("switch %s has no roles, so it obeys an old leader too: %s", name, cause)
            if role == MASTER and switches:
                switches.connected(datapath)

    def _report_outranked(self) -> None:
        """One report serves all switches. Those that refuse the next claim too cause another."""
        hub.sleep(0.05)
        try:
            self._outranked(max(self._newer_generations))
        finally:
            self._newer_generations.clear()

    def _ask(self, datapath: Any, role: int, generation: int) -> None:
        request = parser.OFPRoleRequest(datapath, role, generation)
        self._asked[datapath] = (datapath.set_xid(request), role)
        hub.spawn(datapath.send_msg, request)

    def _answered(self, datapath: Any, xid: int) -> int | None:
        asked = self._asked.get(datapath)
        if asked is None or asked[0] != xid:
            return None
        self._asked[datapath] = None
        return asked[1]
