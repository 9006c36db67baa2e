"""What the leader knows of the network, passed on so that its successor need not find it again."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.state.request import Restoring
from cvsap_ryu.network.addresses import zoned
from cvsap_ryu.network.elements import RECONNECT_SECONDS
from cvsap_ryu.network.topology import Event, Hop, Host, SwitchUp, Topology

PUBLISH_SECONDS = 0.5


@dataclass(frozen=True)
class KnownNetwork:
    switches: frozenset[int] = frozenset()
    links: tuple[tuple[Hop, bool], ...] = ()
    """Each in one direction, and whether it crosses a plain bridge."""
    hosts: tuple[Host, ...] = ()
    agents: dict[str, int] = field(default_factory=dict)
    """Their sessions."""


KNOWN_NETWORK = TypeAdapter(KnownNetwork)


def publish_changes(
    controller: Controller, inherited: KnownNetwork, publish: Callable[[bytes], None]
) -> None:
    topology, agents = controller.inventory.topology, controller.agents

    def describe() -> None:
        # A successor would take a partly discovered network for the whole.
        if any(isinstance(request.phase, Restoring) for request in controller.requests.values()):
            soon()
            return
        hops = (hop for hop in topology.hops if hop.source < hop.target)
        known = KnownNetwork(
            frozenset(topology.switches),
            tuple((hop, topology.is_bridged(hop.source)) for hop in hops),
            tuple(topology.hosts.values()),
            agents.sessions(),
        )
        publish(KNOWN_NETWORK.dump_json(known))

    soon = Coalesced(controller.clock, PUBLISH_SECONDS, describe)
    topology.subscribe(lambda event: soon())
    agents.subscribe(lambda ip: soon())
    publish(KNOWN_NETWORK.dump_json(inherited))
    soon()


def adopt(clock: Clock, topology: Topology, known: KnownNetwork) -> None:
    """Links and hosts enter with their switches, where their ports are up. Probes check them."""
    links: dict[int, list[tuple[Hop, bool]]] = defaultdict(list)
    hosts: dict[int, list[Host]] = defaultdict(list)
    for link in known.links:
        for port in link[0]:
            links[port.switch].append(link)
    for host in known.hosts:
        hosts[host.port.switch].append(host)

    def on_event(event: Event) -> None:
        if isinstance(event, SwitchUp):
            for hop, is_bridged in links.pop(event.switch, ()):
                topology.add_link(hop, is_bridged)
            for host in hosts.pop(event.switch, ()):
                if zoned(host.ip, host.vlan) not in topology.hosts:
                    topology.learn_host(host)

    topology.subscribe(on_event)
    # A switch that connects later may have been cabled anew.
    clock.later(RECONNECT_SECONDS, links.clear)
    clock.later(RECONNECT_SECONDS, hosts.clear)
