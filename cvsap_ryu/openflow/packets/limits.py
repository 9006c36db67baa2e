"""Keeps one talkative port from taking the controller's time, and counts what is dropped."""

import logging
from collections import defaultdict
from functools import partial
from typing import Literal, get_args

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Port
from cvsap_ryu.openflow.packets.token_bucket import TokenBucket
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.entries import TRANSIENT_COOKIE, Flow, Match

LOG = logging.getLogger("cvsap")

PACKETS_PER_SECOND, PACKET_BURST = 300, 1500
MUTE_SECONDS = 2

Cause = Literal["too_many", "damaged", "foreign", "not_held"]


class PacketLimits:
    """Each kind of packet has its own budget, so an ARP flood does not silence an agent."""

    def __init__(self, clock: Clock, switches: Switches) -> None:
        self.dropped: dict[str, int] = dict.fromkeys(get_args(Cause), 0)
        self._clock = clock
        self._switches = switches
        self._budgets: dict[tuple[Port, Match], TokenBucket] = defaultdict(
            partial(TokenBucket, PACKETS_PER_SECOND, PACKET_BURST)
        )
        self._muted: set[tuple[Port, Match]] = set()

    def drop(self, cause: Cause, frames: int = 1) -> None:
        self.dropped[cause] += frames

    def admit(self, port: Port, kind: Match) -> bool:
        """`kind` is the base flow that sent the packet. Past the budget the switch drops them."""
        if self._budgets[port, kind].spend(1, self._clock.now()):
            return True
        self.drop("too_many")
        if (port, kind) not in self._muted:
            LOG.warning("port %s sends too many packets of type %#06x; muted", port, kind.eth_type)
            self._muted.add((port, kind))
            self._clock.later(MUTE_SECONDS, partial(self._muted.discard, (port, kind)))
            match = kind._replace(priority=kind.priority + 1, in_port=port.number)
            connection = self._switches.connections[port.switch]
            flow = Flow(port.switch, match, (), TRANSIENT_COOKIE)
            connection.add_flow(flow, MUTE_SECONDS)
        return False
