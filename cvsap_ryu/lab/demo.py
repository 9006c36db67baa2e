"""The experiments of `cvsap demo`. Every figure in them is measured on the wire."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass
from typing import Any

import networkx as nx

from cvsap_ryu.client import Request, Solution
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.counters import link_use
from cvsap_ryu.lab.lab import Lab
from cvsap_ryu.lab.layout import Layout, switch_id
from cvsap_ryu.lab.probes import Reception

GROUP = "239.1.1.1"
STATSD_PORT = 8125
TERMINALS = 8
SITE_CAPACITY = 4
PACKETS = 200
FULL_SIZE = 1472
COUNTER_TURNS = 100
FLUSH_WINDOW = 0.25
TIME_LIMIT = 5

Pairs = Counter[tuple[str, str]]


@dataclass(frozen=True)
class MulticastRun:
    solution: Solution
    sent: int
    receptions: dict[str, Reception]
    counted: Pairs
    paid_for: Pairs
    by_unicast: Pairs
    unicast_cost: float

    @property
    def exact(self) -> bool:
        delivered = all(reception.exact for reception in self.receptions.values())
        return delivered and self.counted == self.paid_for


@dataclass(frozen=True)
class AggregationRun:
    solution: Solution
    sent: Counter[str]
    totals: Counter[str]
    packets_at_root: int

    @property
    def exact(self) -> bool:
        return self.totals == self.sent


class Demo:
    """Casts the roles on a layout: the first host is the root, and the rest follow from the map."""

    def __init__(self, layout: Layout) -> None:
        self._graph = nx.MultiGraph()
        self._graph.add_nodes_from(map(switch_id, range(1, len(layout.switches) + 1)))
        for link in layout.links:
            cost = 1 if link.cost is None else link.cost
            self._graph.add_edge(switch_id(link.a), switch_id(link.b), cost=cost)
        self._switch_of = dict(zip(layout.addresses, map(switch_id, layout.hosts), strict=True))
        self.root, *others = layout.addresses
        self._costs, self._routes = nx.single_source_dijkstra(
            self._graph, self._switch_of[self.root], weight="cost"
        )
        others = [host for host in others if self._switch_of[host] in self._routes]
        if len(others) < 2:
            raise InputError(f"the demo needs three connected hosts, and {layout.name} has fewer")
        self.terminals = others[:: max(len(others) // TERMINALS, 1)][:TERMINALS]
        by_degree = sorted(others, key=lambda host: -self._graph.degree(self._switch_of[host]))
        self.agents = by_degree[: math.ceil((len(self.terminals) - 1) / (SITE_CAPACITY - 1))]
        # Copying must cost something, or the choice of sites would not matter.
        typical_link = statistics.median(cost for *_, cost in self._graph.edges(data="cost"))
        self.site_cost = math.ceil(typical_link / 4)
        self.network_file = layout.network_file(
            defaults={"site_cost": self.site_cost, "site_capacity": SITE_CAPACITY}
        )

    def multicast(self, lab: Lab) -> MulticastRun:
        request = self._install(lab, mode="multicast", group=GROUP, root_capacity=SITE_CAPACITY)
        solution = request["solution"]
        assert solution is not None
        stream = lab.stream(self.root, GROUP, self.terminals, size=FULL_SIZE, ttl=1)
        with lab.count_packets(stream.marker) as counter:
            receptions = stream.send(PACKETS)
        stream.close()
        switches = [self._switch_of[terminal] for terminal in self.terminals]
        unicast = Counter(hop for end in switches for hop in nx.utils.pairwise(self._routes[end]))
        return MulticastRun(
            solution,
            stream.sent,
            receptions,
            counted=self._between_switches(counter.between, 1),
            paid_for=self._between_switches(link_use(solution), stream.sent),
            by_unicast=self._between_switches(unicast, stream.sent),
            unicast_cost=sum(self._costs[switch] for switch in switches),
        )

    def aggregation(self, lab: Lab, agents: list[str]) -> AggregationRun:
        """With agents the root takes a single stream; without, one from each terminal."""
        lab.start_agents(agents)
        terms = {"cost": self.site_cost, "capacity": SITE_CAPACITY}
        request = self._install(
            lab,
            mode="aggregation",
            port=STATSD_PORT,
            function="statsd",
            window=FLUSH_WINDOW,
            root_capacity=1 if agents else len(self.terminals),
            sites=[{"switch": self._switch_of[host], "host": host, **terms} for host in agents],
        )
        assert request["solution"] is not None
        tally = lab.tally(self.root, STATSD_PORT, self.terminals)
        tally.send(COUNTER_TURNS)
        lab.client.delete(request["id"])
        tally.close()
        return AggregationRun(request["solution"], tally.sent, tally.totals, tally.packets)

    def _install(self, lab: Lab, **fields: Any) -> Request:
        body = {"root": self.root, "terminals": self.terminals, "time_limit": TIME_LIMIT, **fields}
        return lab.client.wait(lab.client.create(body)["id"])

    def _between_switches(self, pairs: Pairs, factor: int) -> Pairs:
        return Counter(
            {pair: n * factor for pair, n in pairs.items() if all(e in self._graph for e in pair)}
        )
