"""What the controller asks of the switches besides rules."""

from collections.abc import Callable, Collection
from typing import Protocol

from cvsap_ryu.rules.entries import Count, Flow, Key, Meter


class Fabric(Protocol):
    """No method waits."""

    def find_host(self, ip: str, is_wanted: Callable[[str], bool]) -> bool:
        """Look for a host until it is found or not wanted. True once every port was asked."""

    def query_members(self) -> None:
        """Keep asking hosts for their groups, starting now."""

    def serve_collectors(self, collectors: Collection[tuple[str, int]]) -> None:
        """Let fragments reach these roots and their ports answer, even when unicast is off."""

    def send_to_agent(self, ip: str, datagram: bytes) -> None: ...

    def read_counters(
        self, switch: int, entries: list[Flow | Meter], done: Callable[[dict[Key, Count]], None]
    ) -> None:
        """For those entries and perhaps others; for none if the switch does not answer."""

    def read_foreign_flows(
        self, switch: int, eth_type: int, done: Callable[[dict[Key, Count]], None]
    ) -> None:
        """Other apps' flows for that type of frame, if they rank above the gates."""

    def read_ports(self, switch: int, done: Callable[[dict[int, int]], None]) -> None:
        """The bytes that each port has sent."""
