"""What the parts of the controller share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.agents import Agents
from cvsap_ryu.control.ledger import Ledger
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Topology
from cvsap_ryu.rules.entries import TREE_NUMBERS, Flow, Match
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.workers import Solvers


class Fabric(Protocol):
    """What the controller asks of the switches besides rules. No method waits."""

    def find_host(self, ip: str, is_wanted: Callable[[str], bool]) -> bool:
        """Look for a host until it is found or not wanted. True once every port was asked."""

    def query_members(self) -> None:
        """Keep asking hosts for their groups, starting now."""

    def send_to_agent(self, ip: str, datagram: bytes) -> None: ...

    def read_counters(
        self, switch: int, flows: list[Flow], done: Callable[[dict[Match, int]], None]
    ) -> None:
        """Packets for each of those flows; none if the switch does not answer."""


class TreeNumbers:
    """Numbers go round, so that a late packet of one tree never meets its successor."""

    def __init__(self) -> None:
        self.taken: set[int] = set()
        self._next = 0

    def free(self) -> int | None:
        for _ in TREE_NUMBERS:
            number = TREE_NUMBERS[self._next % len(TREE_NUMBERS)]
            self._next += 1
            if number not in self.taken:
                return number
        return None


@dataclass
class Statistics:
    solves: Counter[str] = field(default_factory=Counter)
    solve_seconds: float = 0.0
    repairs: int = 0
    improvements: int = 0


@dataclass
class Context:
    clock: Clock
    topology: Topology
    network: NetworkFile
    reconciler: Reconciler
    solvers: Solvers
    fabric: Fabric
    agents: Agents
    ledger: Ledger = field(default_factory=Ledger)
    tree_numbers: TreeNumbers = field(default_factory=TreeNumbers)
    statistics: Statistics = field(default_factory=Statistics)
