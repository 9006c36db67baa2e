"""The one place that says when a term holds only in part, or cannot be checked.

A warning is worked out from the request and the network as they are, so it clears by itself.
Each begins with the name of its term.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from weakref import WeakKeyDictionary

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.deciding.journal import LOG, log
from cvsap_ryu.control.doubts import doubts, written_spec
from cvsap_ryu.control.measuring.monitor import Monitor
from cvsap_ryu.control.measuring.stream import Stream
from cvsap_ryu.control.planning.protection import shared_risks
from cvsap_ryu.control.planning.receivers import receivers
from cvsap_ryu.control.planning.refusals import abridged
from cvsap_ryu.control.planning.sharing import SharedPart, shared_parts
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.spec import DEFAULT_RATE_MBPS, Spec, differences
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import with_defaults
from cvsap_ryu.network.terms import TERMS
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.problem.delays import is_late
from cvsap_ryu.rules.entries import Meter
from cvsap_ryu.rules.tree import Tree

MOST_NAMED = 20
LOOK_SECONDS = 0.25


class Warnings:
    """Logs each warning when it comes and when it goes, and tells `changed` of its request."""

    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        requests: Mapping[str, Request],
        monitor: Monitor,
        refused_defaults: Mapping[str, str],
        changed: Callable[[str], None],
    ) -> None:
        self._refused_defaults = refused_defaults
        self._inventory = inventory
        self._requests = requests
        self._monitor = monitor
        self._changed = changed
        self._logged: dict[str, list[str]] = {}
        self._shared = WeakKeyDictionary[Deployment, tuple[object, list[SharedPart] | None]]()
        self._stale: set[str] = set()
        self._network_seen: object = None
        self._look_soon = Coalesced(clock, LOOK_SECONDS, self._look)
        every(clock, LOOK_SECONDS, self._compare_network)
        monitor.subscribe(self._measured)

    def of(self, request: Request) -> list[str]:
        if request.is_over:
            return [] if request.is_deleted else warnings(self._inventory, request.spec, None)
        found = warnings(self._inventory, written_spec(self._inventory, request), request.in_force)
        if refusal := self._refused_defaults.get(request.id):
            found += (f"groups: {each}" for each in _of_defaults(self._inventory, request, refusal))
        if request.denied and request.in_force:
            found += (f"receivers: {each}" for each in _of_denied(self._inventory, request))
        if stream := self._monitor.streams.get(request.id):
            found += (f"rate_mbps: {each}" for each in _of_senders(request.spec, stream))
        if request.partner and request.record.admitted:
            partner = self._requests.get(request.partner)
            of_pair = _of_pair(self._inventory, request, partner, self.shared(request) or [])
            found += (f"disjoint: {each}" for each in of_pair)
        return found

    def has_any(self, id: str) -> bool:
        """As of the last look, which makes it cheap enough to ask of every request."""
        return bool(self._logged.get(id))

    def shared(self, request: Request) -> list[SharedPart] | None:
        """What its routes have in common with its partner's. None where that is not known."""
        own, partner = request.in_force, self._requests.get(request.partner or "")
        if not (own and partner and partner.in_force):
            return None
        trees = own.tree, partner.in_force.tree
        inputs = self._inventory.switch_graph(), trees, request.record, partner.record
        known = self._shared.get(own)
        if known is None or known[0] != inputs or known[1] is None:
            known = inputs, shared_parts(self._inventory, request, partner, trees)
            self._shared[own] = known
        return known[1]

    def terms(self) -> list[set[str]]:
        """For each request that has warnings, the terms that they are about."""
        self._compare_network()
        self._look()
        return [{each.partition(":")[0] for each in found} for found in self._logged.values()]

    def request_changed(self, request: Request) -> None:
        self._stale.update(filter(None, (request.id, request.partner)))
        self._look_soon()

    def network_changed(self) -> None:
        self._network_seen = None

    def _measured(self, request: Request, stream: Stream) -> None:
        if stream.too_fast or request.id in self._logged:
            self._stale.add(request.id)
            self._look_soon()

    def _compare_network(self) -> None:
        topology = self._inventory.topology
        network = (
            topology.version,
            topology.names.version,
            topology.streams.version,
            id(self._inventory.file),
        )
        if network != self._network_seen:
            self._network_seen = network
            self._stale.update(self._requests)
            self._look_soon()

    def _look(self) -> None:
        stale, self._stale = self._stale, set()
        for id in stale:
            request, before = self._requests.get(id), self._logged.pop(id, [])
            if request is None or request.is_over:
                continue
            if now := self.of(request):
                self._logged[id] = now
            for sentence in (each for each in now if each not in before):
                LOG.warning("request %s: %s", id, sentence)
            for sentence in (each for each in before if each not in now):
                log(id, "no longer true: %s", sentence)
            if now != before:
                self._changed(id)


def warnings(inventory: Inventory, spec: Spec, tree: Deployment | None) -> list[str]:
    """Those that need no other request."""
    found = [f"sites: {each}" for each in _of_sites(inventory, spec)]
    found += (f"avoid: {each}" for each in _of_avoid(inventory, spec))
    if tree is None:
        return found
    found += doubts(inventory, spec, tree.tree)
    if spec.max_delay_ms is not None:
        found += (f"max_delay_ms: {e}" for e in _of_delay(inventory, spec.max_delay_ms, tree.tree))
    if spec.rate_mbps != DEFAULT_RATE_MBPS:
        unknown = [hop for hop in tree.tree.copies if inventory.link_terms(hop).mbps is None]
        if unknown:
            found.append(f"rate_mbps: no capacity is known for {_links(unknown)}")
    if spec.protect and (exposed := tree.tree.unprotected()):
        found.append(f"protect: no detour leads around {_links(exposed)}")
    for detour in tree.tree.detours:
        if risks := shared_risks(inventory.file, detour):
            around, named = _links([detour.around]), _listed(map(repr, risks))
            found.append(f"protect: the detour around {around} shares its risk {named}")
    if spec.meter and (switches := unmetered_switches(inventory, tree)):
        found.append(f"meter: no meter limits its rate at switch {_listed(switches)}")
    return found


def unmetered_switches(inventory: Inventory, tree: Deployment) -> list[str]:
    wanted = sorted({entry.switch for entry in tree.rules.entries() if isinstance(entry, Meter)})
    switches = filter(None, map(inventory.topology.switches.get, wanted))
    return [switch_name(switch.id) for switch in switches if not switch.has_meters]


def _of_senders(spec: Spec, stream: Stream) -> Iterator[str]:
    if senders := sorted(stream.too_fast):
        verb = "send" if len(senders) > 1 else "sends"
        yield f"{_listed(senders)} {verb} more than the {spec.rate_mbps:g} Mbit/s that are reserved"


def _of_sites(inventory: Inventory, spec: Spec) -> Iterator[str]:
    switches = inventory.topology.switches
    for site in spec.sites or ():
        if site.switch not in switches:
            yield f"switch {switch_name(site.switch)} is not connected"
        elif site.host and not inventory.has_agent(site.host):
            yield f"no agent runs on {site.host}"
        elif not site.host and not switches[site.switch].has_groups:
            yield f"switch {switch_name(site.switch)} has no groups, so it cannot copy"


def _of_avoid(inventory: Inventory, spec: Spec) -> Iterator[str]:
    topology = inventory.topology
    for switch in spec.avoid.switches if spec.avoid else ():
        if switch not in topology.switches:
            yield f"switch {switch_name(switch)} is not connected"
    for link in spec.avoid.links if spec.avoid else ():
        if not link.hops_in(topology):
            yield f"no link is up between {switch_name(link.source)} and {switch_name(link.target)}"


def _of_delay(inventory: Inventory, bound: float, tree: Tree) -> Iterator[str]:
    file = inventory.file
    if unknown := [hop for hop in sorted(tree.all_hops) if not file.knows_delay(hop)]:
        yield f"it cannot be checked, as no delay is known for {_links(unknown)}"
    if not tree.detours:
        return
    slowest: dict[Hop, float] = {}
    for route in tree.routes().values():
        delay = sum(map(file.link_delay, route))
        slowest.update((hop, max(delay, slowest.get(hop, 0))) for hop in route)
    if slow := [
        around
        for around, hops in tree.detours
        if is_late(
            slowest[around] + sum(map(file.link_delay, hops)) - file.link_delay(around), bound
        )
    ]:
        yield f"it does not hold on the detour around {_links(slow)}"


def _of_defaults(inventory: Inventory, request: Request, refusal: str) -> Iterator[str]:
    wanted = with_defaults(request.record, TERMS, inventory.file).spec
    if names := differences(request.spec, wanted):
        yield f"the network file gives it another {' and '.join(names)}, but {refusal}"


def _of_denied(inventory: Inventory, request: Request) -> Iterator[str]:
    hosts, tree = (
        inventory.hosts_for(request.spec),
        request.in_force.tree if request.in_force else None,
    )
    served = {(host.port, host.vlan) for host in tree.hosts.values()} if tree else set()
    denied = (ip for ip in request.denied if ip in hosts and ip != request.spec.root)
    others = (ip for ip in denied if tree and ip not in tree.hosts)
    if beside := [ip for ip in others if (hosts[ip].port, hosts[ip].vlan) in served]:
        yield f"the stream cannot be kept from {_listed(beside)}, as it is on the same port"


def _of_pair(
    inventory: Inventory, request: Request, partner: Request | None, shared: list[SharedPart]
) -> Iterator[str]:
    if partner is None or partner.is_over:
        yield f"it is alone, as request {request.partner} is deleted"
        return
    single, unknown, left_out = [], [], partner.unserved()
    for own, other, is_certain in receivers(inventory, request, partner):
        served = [ip for ip in other if ip not in left_out]
        if not other and not is_certain:
            unknown += own
        elif not served:
            single += own
        elif len(own) > len(served) and not is_certain:
            yield f"only {len(served)} of {_listed(own)} can have a partner on their switch"
    if unknown:
        yield (
            f"no partner in request {partner.id} is known for {_listed(unknown)}; "
            "if it has a second address, give both the same receiver in the network file"
        )
    if single:
        yield f"request {partner.id} does not serve the receiver of {_listed(single)}"
    for part, terminals, is_forced, is_an_end in shared:
        if not is_an_end:
            why = ", as the network has no other way" if is_forced else ""
            yield f"both routes to {_listed(terminals)} {_sharing(part)}{why}"


def _sharing(part: Hop | int | str) -> str:
    if isinstance(part, str):
        return f"run the risk {part!r}"
    return (
        f"cross switch {switch_name(part)}" if isinstance(part, int) else f"cross {_links([part])}"
    )


def _links(hops: list[Hop]) -> str:
    names = [" -> ".join(switch_name(port.switch) for port in hop) for hop in hops]
    return f"link{'s' * (len(names) > 1)} {_listed(names)}"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(abridged(list(names), MOST_NAMED))
