"""Several requests → one joint instance. All other requests are a load that stays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.model import AGENT_SUFFIX, Model, link_key
from cvsap_ryu.control.planning.modelling import Modeller
from cvsap_ryu.control.room.receivers import receivers
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.problem import JointInstance, Link, Node, Pair, Site, TreeRequest


class Member(NamedTuple):
    request: Request
    terminals: frozenset[str]
    needs_tree: bool = False
    is_pinned: bool = False


class JointModel:
    """`victims` count as gone. Where their room is needed a link costs more, so few are needed."""

    def __init__(
        self,
        inventory: Inventory,
        modeller: Modeller,
        members: Sequence[Member],
        victims: Sequence[Request] = (),
        make_room: bool = False,
        best_effort: bool = False,
    ) -> None:
        self.members = members
        self._inventory = inventory
        self._backbone = backbone = modeller.backbone()
        self.resources: list[Resource | None] = list(backbone.hops)
        self.offers = [Offer(inventory, each.request.spec, each.request.id) for each in members]
        self._freed = self._holdings([*(each.request for each in members), *victims])
        self._limits = dict(zip(self.resources, backbone.limits, strict=True))
        links = list(backbone.links)
        index: dict[object, int] = {hop: n for n, hop in enumerate(backbone.hops)}
        self.models: list[Model] = []
        self.choked_uplinks: list[Resource] = []
        for member, offer in zip(members, self.offers, strict=True):
            alone = Offer(inventory, offer.spec, offer.owner, rivals="none")
            roles = modeller.roles(alone, member.terminals, member.request.obstacles)
            for link, resource in zip(roles.links, roles.resources, strict=True):
                if index.setdefault(link_key(link, resource), len(links)) == len(links):
                    links.append(link)
                    self.resources.append(resource)
                    self._limits[resource] = resource and offer.limit(resource)
            shared = replace(roles, links=links, resources=self.resources, index=index)
            self.models.append(replace(shared, offer=offer))
        requests = tuple(self._request(n, make_room) for n in range(len(members)))
        self.instance = JointInstance(
            requests,
            self._shared_sites(),
            tuple(map(self._link, links, self.resources, [bool(victims)] * len(links))),
            directed=True,
            pairs=self._pairs(best_effort),
            cables=(
                *(min(hop, hop.reversed()) for hop in backbone.hops),
                *(frozenset(link[:2]) for link in links[len(backbone.hops) :]),
            ),
            make_room=make_room,
        )

    def _holdings(self, requests: list[Request]) -> Counter[Resource]:
        """What the instance hands out afresh."""
        freed: Counter[Resource] = Counter()
        for request in requests:
            freed.update(self._inventory.ledger.held(request.id))
        for request, terminals, needs_tree, _ in self.members:
            rate, newest = request.spec.bits_per_second, request.trees.newest
            if terminals and request.spec.mode == "multicast":
                freed["uplink", request.spec.root] -= rate  # no instance has that link
            if newest and newest.tree.detours and not needs_tree:
                freed.subtract(newest.demand)
                freed.update(demand_of(replace(newest.tree, detours=()), rate))
        return freed

    def _room(self, resource: Resource, limit: int) -> int:
        return limit - self._inventory.ledger.taken(resource) + self._freed[resource]

    def _link(self, link: Link, resource: Resource | None, is_reluctant: bool) -> Link:
        limit = self._limits[resource]
        if resource is None or limit is None:
            return link._replace(capacity=None)
        cost, offer = link.cost, self.offers[0]
        if is_reluctant and (offer.free(resource) or 0) < offer.spec.bits_per_second:
            cost += self._backbone.dear / 100
        return link._replace(cost=cost, capacity=max(0, self._room(resource, limit)))

    def _shared_sites(self) -> tuple[Site, ...]:
        """Requests may list one site with different limits. That of the first holds for all."""
        shared: dict[Node, Site] = {}
        for model in self.models:
            for site in model.instance.sites:
                if site.node not in shared:
                    resource: Resource = ("site", str(site.node).removesuffix(AGENT_SUFFIX))
                    limit = model.offer.limit(resource)
                    room = None if limit is None else max(0, self._room(resource, limit))
                    shared[site.node] = site._replace(capacity=room)
        return tuple(shared.values())

    def _request(self, number: int, make_room: bool) -> TreeRequest:
        member, model = self.members[number], self.models[number]
        own, offer, newest = model.instance, model.offer, member.request.trees.newest
        uplink: Resource = ("uplink", offer.spec.root)
        limit = offer.limit(uplink) if offer.is_multicast and member.needs_tree else None
        is_choked = limit is not None and self._room(uplink, limit) < 0
        self.choked_uplinks += [uplink] * is_choked
        barred = set(member.request.obstacles.switches)
        if member.needs_tree and self._inventory.file.caps_entries:
            barred |= {
                s for s in self._inventory.topology.switches if offer.free(("flows", s)) == 0
            }
        hops = self._backbone.hops if barred or offer.spec.avoid else ()
        has_start = (make_room or member.is_pinned) and newest and newest.tree.root == model.root
        start = model.result_of(newest.tree.paths) if newest and has_start else None
        return TreeRequest(
            own.mode,
            own.root,
            own.terminals,
            0 if is_choked else own.root_capacity,
            offer.spec.bits_per_second,
            own.max_delay,
            own.sites,
            frozenset(
                n for n, h in enumerate(hops) if offer.avoids(h) or h.target.switch in barred
            ),
            start,
            member.is_pinned and start is not None,
        )

    def _pairs(self, best_effort: bool) -> tuple[Pair, ...]:
        place = {each.request.id: n for n, each in enumerate(self.members)}
        batch = self.members[0].request.record.batch
        if not (batch and batch.disjoint and place.keys() >= set(batch.members)):
            return ()
        first, second = (place[id] for id in batch.members)
        one, other = self.members[first], self.members[second]
        terminals = tuple(
            (a, b)
            for receiver in receivers(self._inventory, one.request, other.request)
            for a, b in receiver.pairs()
            if a in one.terminals and b in other.terminals
        )
        kind = "links" if batch.disjoint == "links" else "both"
        return (Pair(first, second, kind, terminals, best_effort),)
