"""Keeps one talkative port from taking the controller's time, and counts what is dropped."""

import logging
from collections import defaultdict
from functools import partial
from typing import Literal, get_args

from cvsap_ryu.clock import Action, Clock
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
        self._part_budgets: dict[tuple[Port, Match], TokenBucket] = defaultdict(
            partial(TokenBucket, PACKETS_PER_SECOND, PACKET_BURST)
        )
        self._muted: set[tuple[Port, Match]] = set()

    def drop(self, cause: Cause, frames: int = 1) -> None:
        self.dropped[cause] += frames

    def admit(
        self, port: Port, kind: Match, part: Match | None = None, mute: Action | None = None
    ) -> bool:
        """`kind` is the base flow that sent the packet. Past the budget the switch drops them.

        It drops only the packet's `part` of that kind, such as its stream, and the first packet of
        each part still counts. So a busy stream takes nothing from a new one. `mute` replaces the
        flow that drops.
        """
        now = self._clock.now()
        if self._budgets[port, kind].spend(1, now):
            return True
        is_muted = part is not None and (port, part) in self._muted
        if part and not is_muted and self._part_budgets[port, kind].spend(1, now):
            self._mute(port, part, partial(self._drop_at_switch, port, part, kind))
            return True
        self.drop("too_many")
        if not is_muted and (port, kind) not in self._muted:
            name = f"packets of type {kind.eth_type:#06x}" if kind.eth_type else "frames"
            LOG.warning("port %s sends too many %s to the controller; muted", port, name)
            self._mute(port, kind, mute or partial(self._drop_at_switch, port, kind, kind))
        return False

    def _mute(self, port: Port, match: Match, action: Action) -> None:
        self._muted.add((port, match))
        self._clock.later(MUTE_SECONDS, partial(self._muted.discard, (port, match)))
        action()

    def _drop_at_switch(self, port: Port, match: Match, kind: Match) -> None:
        match = match._replace(priority=kind.priority + 1, in_port=port.number)
        flow = Flow(port.switch, match, (), TRANSIENT_COOKIE)
        self._switches.connections[port.switch].add_flow(flow, MUTE_SECONDS)
