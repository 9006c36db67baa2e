"""The part of an instance that all requests have in common, made once for each topology."""

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.terms import bits, link_terms
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.problem import Link, Site

_MORE_THAN_ANY_LIMIT = 10**20


class Backbone:
    """`hops`, `links` and `limits` are aligned. The links and sites have no capacities."""

    def __init__(self, context: Context) -> None:
        topology, self._network = context.topology, context.network
        self._version = topology.version
        self.hops = sorted(topology.hops.values())
        terms = [link_terms(context, hop) for hop in self.hops]
        self.links = [
            Link(switch_name(hop.source.switch), switch_name(hop.target.switch), cost)
            for hop, (cost, _) in zip(self.hops, terms, strict=True)
        ]
        self.limits = [bits(mbps) for _, mbps in terms]
        known = (limit for limit in self.limits if limit is not None)
        self.least_limit = min(known, default=_MORE_THAN_ANY_LIMIT)
        self.sites = [
            Site(switch_name(switch), self._network.defaults.site_cost)
            for switch in sorted(topology.switches)
            if topology.switches[switch].has_groups
        ]

    def is_current(self, context: Context) -> bool:
        return self._version == context.topology.version and self._network is context.network
