"""The call that evens the load out. The rest of the controller goes on meanwhile."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from cvsap_ryu.clock import Clock, pause
from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.errors import ConflictError
from cvsap_ryu.control.planning.balance import Balance, is_movable
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.state.facts import Assigned
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.compiler import TreeTooLargeError

MOST_ROUNDS = 12
TREES_AT_A_TIME, PAUSE_SECONDS = 16, 0.001
LONGEST_WAIT_FOR_MOVES = 30.0


class Fullest(NamedTuple):
    hop: Hop
    capacity_mbps: float | None
    reserved_bits: float


class Rebalancing(NamedTuple):
    is_dry_run: bool
    before: Fullest | None
    after: Fullest | None
    moves: dict[str, Blueprint]
    not_moved: list[str]


class Rebalancer:
    def __init__(self, clock: Clock, inventory: Inventory, loop: Loop) -> None:
        self._clock, self._inventory, self._loop = clock, inventory, loop
        self._is_running = False

    def run(self, is_dry_run: bool) -> Rebalancing:
        """It returns when the new trees are in force and the old ones gone."""
        if self._is_running:
            raise ConflictError("the load is being evened out already")
        self._is_running = True
        try:
            return self._run(is_dry_run)
        finally:
            self._is_running = False

    def _run(self, is_dry_run: bool) -> Rebalancing:
        balance = Balance(self._inventory)
        before = self._fullest(balance)
        requests = sorted(self._loop.requests.values(), key=lambda r: -r.spec.bits_per_second)
        for _ in range(MOST_ROUNDS):
            gains = sum(map(balance.take_turn, self._unchanged(requests, balance)))
            if self._inventory.switch_graph() is not balance.network:
                raise ConflictError("the network has changed meanwhile; nothing was moved")
            if not gains:
                break
        moves: dict[str, Blueprint] = {}
        for request in self._unchanged((r for r in requests if r.id in balance.moves), balance):
            with suppress(TreeTooLargeError):
                moves[request.id] = balance.blueprint(self._loop.solves.placer, request)
                if not is_dry_run:
                    self._move(request, moves[request.id])
        if not is_dry_run:
            self._clock.wait_until(
                lambda: not any(map(self._is_moving, moves)), LONGEST_WAIT_FOR_MOVES
            )
            moves = {id: to for id, to in moves.items() if self._is_in_force(id, to)}
        after = self._fullest(balance if is_dry_run else Balance(self._inventory))
        missed = [id for id in balance.moves if id not in moves]
        return Rebalancing(is_dry_run, before, after, moves, missed)

    def _unchanged(self, requests: Iterable[Request], balance: Balance) -> Iterator[Request]:
        """Those that can move and still have the same tree, as they are now."""
        for count, then in enumerate(requests, 1):
            if count % TREES_AT_A_TIME == 0:
                pause(self._clock, PAUSE_SECONDS)
            if self._inventory.switch_graph() is not balance.network:
                return
            now = self._loop.requests.get(then.id)
            if now and now.spec is then.spec and is_movable(self._inventory, now):
                old, live = then.trees.live, now.trees.live
                if old and live and old.tree is live.tree:
                    yield now

    def _move(self, request: Request, blueprint: Blueprint) -> None:
        demand = demand_of(blueprint.tree, request.spec.bits_per_second)
        if not Offer(self._inventory, request.spec, request.id).overbooked(demand):
            self._loop.post(request.id, Assigned(blueprint, demand, (), None))

    def _is_moving(self, id: str) -> bool:
        request = self._loop.requests.get(id)
        return request is not None and bool(request.queued or not request.trees.is_quiet)

    def _is_in_force(self, id: str, blueprint: Blueprint) -> bool:
        request = self._loop.requests.get(id)
        live = request.trees.live if request else None
        return live is not None and live.tree.copies == blueprint.tree.copies

    def _fullest(self, balance: Balance) -> Fullest | None:
        """The link between switches with the greatest share reserved."""
        network, taken = balance.network, balance.taken
        if not taken.any():
            return None
        arc = int((taken / network.spreader.limits).argmax())
        hop = network.hops[arc]
        return Fullest(hop, self._inventory.link_terms(hop).mbps, float(taken[arc]))
