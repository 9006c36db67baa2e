"""Plans moves of standing trees to equally cheap ones, so that the links fill evenly.

Trees take turns to find their best place beside the others, until none gains. Every new tree fits
beside all old and all new ones, so they can move in any order.
"""

from collections import Counter
from dataclasses import replace

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.capacity.soundness import is_intact
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.placement import Placer
from cvsap_ryu.control.planning.spreading import add_copies, arcs_of, checked, room_for
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.state.request import Improving, Request, Resting
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.paths import Tree, is_same_tree
from cvsap_ryu.solver.spreading import Load

HELD_WEIGHT = 0.95
"""A tree moves only to links that are some 2% emptier than those that it leaves."""


def is_movable(inventory: Inventory, request: Request) -> bool:
    """A protected tree would lose its detours by a move, and a pair its promise."""
    live = request.trees.live
    return (
        live is not None
        and live is request.trees.newest
        and bool(live.terminals)
        and not (request.spec.protect or request.partner or live.condemned)
        and isinstance(request.phase, Resting | Improving)
        and is_intact(Offer(inventory, request.spec, request.id), live.tree, ())
    )


class Balance:
    """For one version of the network, and for requests that stay movable and keep their trees."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory, self.network = inventory, inventory.switch_graph()
        self.taken = inventory.ledger.taken_on_arcs(self.network.arc_of).copy()
        """By arc, once the moves are made."""
        self._peak = self.taken.copy()
        """By arc, while all old and all new trees stand."""
        self.moves: dict[str, Solution] = {}

    def take_turn(self, request: Request) -> bool:
        """Whether it has found a better place."""
        model, old = self._model(request)
        if old is None:
            return False
        problem, (asked,) = model.problem, model.problem.requests
        before = self.moves[request.id].trees[0] if request.id in self.moves else old
        self._count(old, before, -asked.rate)
        others = self._peak.copy()
        add_copies(others, arcs_of(old), -asked.rate)
        room = room_for(model, 0, others)
        held = [arc for arc in arcs_of(before) if arc < len(room)]
        load, after = Load(self.taken, room, held, HELD_WEIGHT), before
        for moves_sites in (True, False):
            tree = self.network.spreader.tree(problem, asked, before, load, moves_sites)
            if tree is before:
                break
            if solution := checked(model, Solution("feasible", problem.cost([old])), (tree,)):
                after, self.moves[request.id] = tree, solution
                break
        if after is not before and is_same_tree(after, old):
            del self.moves[request.id]
        self._count(old, after, asked.rate)
        return after is not before

    def blueprint(self, placer: Placer, request: Request) -> Blueprint:
        """At the same cost it keeps what was proved. Raises `TreeTooLargeError`."""
        model, _ = self._model(request)
        placed, live = placer.place(model, self.moves[request.id]), request.trees.live
        if live and live.solution.cost == placed.solution.cost:
            return replace(placed, solution=replace(live.solution, delay=placed.solution.delay))
        return placed

    def _model(self, request: Request) -> tuple[Model, Tree | None]:
        """It is made anew each time, as thousands of them would take much memory."""
        live = request.trees.live
        assert live is not None
        member = Member(request, live.terminals)
        model = Model(self._inventory, [member])
        return model, model.number_paths(member, live.tree.paths)

    def _count(self, old: Tree, new: Tree, rate: float) -> None:
        add_copies(self.taken, arcs_of(new), rate)
        if new is not old:
            add_copies(self._peak, (Counter(arcs_of(new)) - Counter(arcs_of(old))).elements(), rate)
