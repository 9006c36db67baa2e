"""The part of an instance that all requests have in common, made once for each topology."""

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.problem import Link, Site
from cvsap_ryu.problem.common import Common
from cvsap_ryu.problem.parts import MAX_COST

_MORE_THAN_ANY_LIMIT = 10**20
_DEAREST = 1e11


class Backbone:
    """`hops`, `links` and `limits` are aligned. The links and sites have no capacities."""

    def __init__(self, inventory: Inventory) -> None:
        topology, self._file = inventory.topology, inventory.file
        self._version = topology.version
        self.hops = sorted(topology.hops.values())
        self.links = [link_of(inventory, hop) for hop in self.hops]
        self.dear = min(_DEAREST, 100 * (1 + sum(link.cost for link in self.links)))
        """More than any way around a link costs. It is added to those that are drained."""
        for n, hop in enumerate(self.hops if self._file.has_drains else ()):
            if self._file.drains(hop):
                self.links[n] = self.links[n]._replace(
                    cost=min(MAX_COST, self.links[n].cost + self.dear)
                )
        self.limits = [inventory.link_terms(hop).bits_per_second for hop in self.hops]
        known = (limit for limit in self.limits if limit is not None)
        self.least_limit = min(known, default=_MORE_THAN_ANY_LIMIT)
        self.common_links = Common(self.links)
        copying = (id for id in sorted(topology.switches) if topology.switches[id].has_groups)
        self.sites = Common(
            [Site(switch_name(id), self._file.defaults.site_cost) for id in copying]
        )

    def is_current(self, inventory: Inventory) -> bool:
        return self._version == inventory.topology.version and self._file is inventory.file


def link_of(inventory: Inventory, hop: Hop) -> Link:
    ends = switch_name(hop.source.switch), switch_name(hop.target.switch)
    return Link(*ends, inventory.link_terms(hop).cost, None, inventory.file.link_delay(hop))
