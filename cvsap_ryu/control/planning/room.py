"""Seeks trees for some requests, in steps that disturb the others more and more.

1. The others stay as they are.
2. As few of them as possible move.
3. Those of lower priority are displaced: the lowest that suffice, and of those as few as can be
   found. One that can stay by a move stays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.capacity.soundness import is_intact
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.placement import Placer
from cvsap_ryu.control.planning.refusals import why_no_room
from cvsap_ryu.control.planning.schedule import Change, contested, schedule, terminals_using
from cvsap_ryu.control.planning.spreading import spread
from cvsap_ryu.control.planning.steps import Step, Steps
from cvsap_ryu.control.rollout.deployment import Blueprint, table_demand
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.rules.compiler import TreeTooLargeError, compile_tree

MOST_MOVABLE = 400
SHORT_STEP_SECONDS, LONGEST_SEARCH_SECONDS = 0.5, 10.0
MOST_SINGLE_VICTIMS = 8
MOST_ROUNDS = 5


class Refusal(NamedTuple):
    cause: str
    is_proven: bool


@dataclass(frozen=True)
class Arrangement:
    changes: list[Change]
    """In the order in which they go in."""
    staying: list[Request]
    victims: list[Request]
    solution: Solution

    def displaced(self) -> dict[str, frozenset[str]]:
        """The terminals that each victim loses."""
        short = contested(self.changes) if self.victims else set()
        return {each.id: terminals_using(each, short) or each.goal for each in self.victims}


@dataclass
class Search:
    inventory: Inventory
    placer: Placer
    requests: Mapping[str, Request]
    needy: Callable[[], list[Member]]
    """Those who need trees, as they are at this moment."""
    seconds_left: Callable[[], float]
    best_effort: bool = False
    """A pair may share what it cannot keep apart."""
    last: tuple[Model, Solution] | None = None
    """The latest solve."""
    left_someone_out: bool = False
    """That solve took a tree as fixed that may move later, so its `infeasible` proves nothing."""

    def place(self, cause: str, is_repair: bool) -> Steps[Arrangement | Refusal]:
        """`cause` says why a single request does not fit as the others lie, if that is known."""
        first = self.needy()[0].request
        self.best_effort = first.record.admitted
        for _ in range(MOST_ROUNDS):
            plan = None
            if first.record.batch and not cause:
                plan = yield from self.as_others_lie(None if first.partner else SHORT_STEP_SECONDS)
            if plan and not is_repair and not all(each.forced for each in plan.solution.shared):
                self.best_effort = False
                plan = (yield from self.as_others_lie(SHORT_STEP_SECONDS, True)) or plan
            plan = plan or (yield from self._with_room())
            if plan and (current := self.rescheduled(plan, plan.victims)):
                return current
            is_stale = plan or (self.last and self.last[1].has_tree)
            if not is_stale or self.seconds_left() < SHORT_STEP_SECONDS:
                break
        return self.refusal(cause)

    def refusal(self, cause: str) -> Refusal:
        model, solution = self.last or (None, Solution("unknown"))
        is_proven = solution.status == "infeasible" and not self.left_someone_out
        return Refusal(why_no_room(model, solution, cause, is_proven), is_proven)

    def as_others_lie(
        self, seconds: float | None, frees_partner: bool = False
    ) -> Steps[Arrangement | None]:
        return (yield from self._solve(seconds, False, (), frees_partner))

    def _with_room(self) -> Steps[Arrangement | None]:
        has_lower = bool(self._lower())
        found = yield from self._solve(self.seconds_left() / (4 if has_lower else 1.1), True, ())
        if found or not has_lower:
            return found
        found = yield from self._displace_lowest()
        return found and (yield from self._displace_fewer(found))

    def rescheduled(self, plan: Arrangement, victims: Sequence[Request]) -> Arrangement | None:
        """The plan with these victims, if it holds for the network and the requests of now."""
        for request, offer, blueprint, _ in plan.changes:
            now = self.requests.get(request.id, request if not request.id else None)
            if now is None or now.is_over or not is_intact(offer, blueprint.tree, ()):
                return None
            if now.phase is not request.phase and not now.is_settled:
                return None
        if any(map(self._was_changed, [*(each.request for each in plan.changes), *victims])):
            return None
        victims = [self.requests[each.id] for each in victims if each.id in self.requests]
        staying = [self.requests[each.id] for each in plan.staying if each.id in self.requests]
        order = schedule(plan.changes, staying, victims)
        return None if order is None else replace(plan, changes=order, victims=victims)

    def _displace_lowest(self) -> Steps[Arrangement | None]:
        levels = sorted({each.spec.priority for each in self._lower()})
        best, low, high = None, 0, len(levels) - 1
        middle = high  # if all of them are not enough, nothing is
        while low <= high:
            pool = [each for each in self._lower() if each.spec.priority <= levels[middle]]
            seconds = SHORT_STEP_SECONDS if best else self.seconds_left() / 2
            if found := (yield from self._solve(seconds, True, pool)):
                best = self._without_needless_victims(found)
                top = max((each.spec.priority for each in best.victims), default=None)
                high = levels.index(top) - 1 if top in levels else -1
            else:
                low = middle + 1
            middle = (low + high) // 2
            if self.seconds_left() < 2 * SHORT_STEP_SECONDS:
                break
        return best

    def _displace_fewer(self, best: Arrangement) -> Steps[Arrangement]:
        short = contested(best.changes)
        top = max((each.spec.priority for each in best.victims), default=0)
        held = self.inventory.ledger.held
        pool = [each for each in self._lower() if each.spec.priority <= top]
        pool.sort(key=lambda each: -sum(held(each.id).get(resource, 0) for resource in short))
        singles = [[each] for each in pool[:MOST_SINGLE_VICTIMS]]
        spared = sorted(best.victims, key=_most_deserving_first)
        while len(best.victims) > 1 and self.seconds_left() > 2 * SHORT_STEP_SECONDS:
            if spared:
                lucky = spared.pop(0).id
                victims = [each for each in best.victims if each.id != lucky]
            elif singles:
                victims = singles.pop(0)
            else:
                break
            if len(victims) < len(best.victims) and (
                found := (yield from self._solve(SHORT_STEP_SECONDS, True, victims))
            ):
                best = self._without_needless_victims(found)
        return best

    def _without_needless_victims(self, plan: Arrangement) -> Arrangement:
        short, held = contested(plan.changes), self.inventory.ledger.held
        victims = [each for each in plan.victims if not short.isdisjoint(held(each.id))]
        plan = self.rescheduled(plan, victims) or plan
        for lucky in sorted(victims, key=_most_deserving_first):
            plan = self.rescheduled(plan, [v for v in plan.victims if v.id != lucky.id]) or plan
        return plan

    def _lower(self) -> list[Request]:
        needy = [each.request for each in self.needy()]
        own = {id for each in needy for id in (each.id, *each.siblings)}
        priority = min(each.spec.priority for each in needy)
        return [
            each
            for each in self.requests.values()
            if each.spec.priority < priority and each.id not in own and each.record.admitted
            if each.trees.newest and each.trees.newest.terminals
        ]

    def _solve(
        self,
        seconds: float | None,
        make_room: bool,
        victims: Sequence[Request],
        frees_partner: bool = False,
    ) -> Steps[Arrangement | None]:
        models = []

        def prepare() -> Problem:
            members = self.needy()
            members += self._partner(members, frees_partner)
            self.left_someone_out = False
            if make_room:
                taken = {each.id for each in victims} | {each.request.id for each in members}
                members += self._movable(members[0], taken)
            options = {"make_room": make_room, "best_effort": self.best_effort}
            models.append(Model(self.inventory, members, victims, **options))
            return models[-1].problem

        solution = yield Step(prepare, seconds)
        self.last = (models[-1], solution) if models else None
        if not (models and solution.has_tree):
            return None
        try:
            return self._arrange(models[-1], spread(models[-1], solution), victims)
        except TreeTooLargeError:
            return None

    def _partner(self, needy: list[Member], is_free: bool) -> list[Member]:
        request = needy[0].request
        partner = self.requests.get(request.partner or "")
        if len(needy) > 1 or partner is None or (terminals := self._served(partner)) is None:
            return []
        return [Member(partner, terminals, False, not (is_free and partner.is_settled))]

    def _movable(self, first: Member, taken: set[str]) -> list[Member]:
        """A protected tree would lose its detours by a move, and a pair its promise."""
        others = [
            each
            for each in self.requests.values()
            if each.id not in taken and not each.spec.protect and not each.partner
            if each.trees.newest and each.trees.newest.terminals
        ]
        if len(others) > MOST_MOVABLE:
            cramped = Model(self.inventory, [first]).cramped_by
            held = self.inventory.ledger.held
            others.sort(key=lambda each: -len(cramped.intersection(held(each.id))))
        movable = [
            Member(each, terminals, needs_tree=False)
            for each in others[:MOST_MOVABLE]
            if each.is_settled and (terminals := self._served(each))
        ]
        self.left_someone_out = len(movable) < len(others) or bool(self.inventory.ledger.promised)
        return movable

    def _served(self, request: Request) -> frozenset[str] | None:
        newest, offer = request.trees.newest, Offer(self.inventory, request.spec, request.id)
        is_sound = newest and not newest.condemned and is_intact(offer, newest.tree, ())
        return newest.terminals if newest and is_sound else None

    def _was_changed(self, other: Request) -> bool:
        """Since the solve began, so that the plan may break its terms or ignore its priority."""
        if self.requests.get(other.id, other).spec is other.spec:
            return False
        return all(each.request.id != other.id for each in self.needy())

    def _arrange(
        self, model: Model, solution: Solution, victims: Sequence[Request]
    ) -> Arrangement | None:
        asked, moves = model.problem.requests, solution.moves
        changes, staying = [], []
        for n in (*moves, *(n for n in range(len(asked)) if n not in moves)):
            request, _, needs_tree, _ = model.members[n]
            if asked[n].start is not None and n not in moves and not needs_tree:
                staying.append(request)
            else:
                placed = self.placer.place(model, solution, n)
                changes.append(_change(request, model.offers[n], placed))
        if self.inventory.file.caps_entries and any(map(_overfills_a_table, changes)):
            return None
        plan = Arrangement(changes, staying, [], solution)
        # Each tree chose its detours by itself. If they collide, they are added later.
        bare = [_change(*each[:2], _without_detours(each.blueprint)) for each in changes]
        return self.rescheduled(plan, victims) or self.rescheduled(
            replace(plan, changes=bare), victims
        )


def _change(request: Request, offer: Offer, blueprint: Blueprint) -> Change:
    return Change(request, offer, blueprint, demand_of(blueprint.tree, offer.spec.bits_per_second))


def _without_detours(blueprint: Blueprint) -> Blueprint:
    tree = replace(blueprint.tree, detours=())
    bridged = tuple(hop for hop in tree.bridged if hop in tree.copies)
    return replace(blueprint, tree=replace(tree, bridged=bridged))


def _overfills_a_table(change: Change) -> bool:
    return bool(
        change.offer.overbooked(table_demand(compile_tree(change.blueprint.tree).entries()))
    )


def _most_deserving_first(request: Request) -> tuple[int, float, int]:
    """Sparing the small ones first leaves few victims."""
    return -request.spec.priority, request.spec.rate_mbps, request.record.serial
