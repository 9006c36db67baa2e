"""Follows a network card, with all of its addresses, by the source MAC address of any frame.

A bond sends from one MAC address on several ports, and a loop may bring a frame back. So unless
the frame announces the card, its old port is asked first, and it stays if it still hears there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.host_names import Standing
from cvsap_ryu.network.topology import Host, Port, Topology
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.entries import CONTROLLER_MAC, RARP

QUESTIONS, QUESTION_SECONDS = 3, 0.15
ADDRESSES_ASKED = 4
MEMORY_SECONDS = 300

_Card = tuple[int, int | None]
"""A MAC address and its VLAN. A router may use one address in many."""


@dataclass
class _Move:
    port: Port
    is_refuted: bool = False


class Cards:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        ask: Callable[[Host, int], None],
        is_pinned: Callable[[str], bool],
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._ask = ask
        self._is_pinned = is_pinned
        self._moves: dict[_Card, _Move] = {}
        self._used_ports: dict[tuple[_Card, Port], float] = {}
        every(clock, MEMORY_SECONDS, self._age)

    def saw(self, frame: Frame, port: Port) -> None:
        card = frame.source, frame.vlan
        if frame.eth_type == RARP:  # a hypervisor announces a guest that has arrived
            self._move(card, port)
        elif frame.destination == CONTROLLER_MAC and card in self._moves:
            self._moves[card].is_refuted = True
        else:
            self.suspect(card, port)

    def claimed(self, host: Host) -> None:
        """It has named its address there. That moves it at once, unless it goes to and fro."""
        card = host.mac, host.vlan
        move = self._moves.get(card)
        if (card, host.port) in self._used_ports or (move and move.is_refuted):
            self.suspect(card, host.port)
        else:
            self._move(card, host.port)

    def suspect(self, card: _Card, port: Port) -> None:
        if card not in self._moves and self._elsewhere(card, port):
            move = self._moves[card] = _Move(port)
            # The frame may yet turn out to be a claim, which needs no question.
            self._clock.later(0, partial(self._verify, card, move, 0))

    def _elsewhere(self, card: _Card, port: Port) -> list[Host]:
        hosts = self._topology.hosts_of(*card) if self._topology.is_edge(port) else ()
        return [host for host in hosts if host.port != port and not self._is_pinned(host.ip)]

    def _verify(self, card: _Card, move: _Move, attempt: int) -> None:
        if self._moves.get(card) is not move:
            return
        hosts = self._elsewhere(card, move.port)
        if move.is_refuted or not hosts:
            del self._moves[card]
            self._used_ports[card, move.port] = self._clock.now()
        elif attempt == QUESTIONS:
            self._move(card, move.port)
        else:
            for host in hosts[:ADDRESSES_ASKED]:
                self._ask(host, attempt)
            go_on = partial(self._verify, card, move, attempt + 1)
            # The wait starts once the switch has sent the question, however busy it is.
            connection = self._switches.connections[hosts[0].port.switch]
            connection.barrier(partial(self._clock.later, QUESTION_SECONDS, go_on))

    def _move(self, card: _Card, port: Port) -> None:
        for host in self._elsewhere(card, port):
            self._moves.pop(card, None)
            self._used_ports[card, host.port] = self._clock.now()
            self._topology.learn_host(host._replace(port=port), min(Standing))

    def _age(self) -> None:
        since = self._clock.now() - MEMORY_SECONDS
        self._used_ports = {key: at for key, at in self._used_ports.items() if at > since}
        self._moves.clear()  # a switch that is lost answers no barrier
