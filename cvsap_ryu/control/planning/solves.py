"""The steps of each kind of solve, and the facts that come of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource, is_table
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.graft import graft
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.placement import Placer
from cvsap_ryu.control.planning.ranking import outranks, rank
from cvsap_ryu.control.planning.refusals import late_terminals, why_not_alone
from cvsap_ryu.control.planning.room import Arrangement, Refusal, Search
from cvsap_ryu.control.planning.sharing import shared_parts
from cvsap_ryu.control.planning.spreading import spread
from cvsap_ryu.control.planning.steps import Step, Steps
from cvsap_ryu.control.rollout.deployment import Figures
from cvsap_ryu.control.state.facts import Assigned, Displaced, Fact, Solved
from cvsap_ryu.control.state.request import Improving, Obstacles, Request, Solve, Solving
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.rules.tree import Tree

News = list[tuple[str, Fact]]

SECONDS_BETWEEN_MOVES = 1.0
GROWING_SECONDS = 2.0
"""For this long after a link or switch has appeared, more are expected."""

_NO_PATHS = Solution("optimal", 0, 0, trees=((),))


@dataclass
class Solves:
    clock: Clock
    inventory: Inventory
    placer: Placer
    requests: Mapping[str, Request]
    modelled_at: dict[str, float] = field(default_factory=dict)
    """When each request last looked at the network."""
    _refused_at: dict[str, object] = field(default_factory=dict)
    """What the network was when each request's last search for room failed."""

    def forget(self, id: str) -> None:
        self.modelled_at.pop(id, None)
        self._refused_at.pop(id, None)
        self.inventory.ledger.wait(id, ())

    def alone(self, request: Request, report: Callable[[News], None]) -> Steps[News]:
        """One request beside the others as they lie. Trees on the way go to `report`."""
        id, solve, models, unreported = request.id, _solve_of(request), [], list[Solution]()
        if isinstance(solve, Solving) and (found := self._without_a_worker(request)):
            return [(id, self.solved(solve, *found, is_spread=True))]

        def prepare() -> Problem:
            models.append(self._look(self.requests[id]))
            return models[-1].problem

        def report_latest(is_final: bool = False) -> None:
            if unreported and id in self.requests and self.requests[id].solve is solve:
                solved = self.solved(solve, models[-1], unreported[-1])
                unreported.clear()
                report([(id, solved._replace(is_final=is_final))])

        def on_tree(solution: Solution) -> None:
            unreported.append(solution)
            if isinstance(solve, Solving):
                report_latest(is_final=True)
            elif len(unreported) == 1:  # better trees come in bursts
                self.clock.later(SECONDS_BETWEEN_MOVES, report_latest)

        is_quick = solve.effort == "quick" or (isinstance(solve, Improving) and solve.extra)
        step = Step(prepare, None) if is_quick else Step(prepare, request.spec.time_limit, on_tree)
        solution = yield step
        if not models:
            return [
                (id, Solved(solve, request.goal, Figures("unknown"), None, solution.reason or ""))
            ]
        return [(id, self.solved(solve, models[-1], solution))]

    def jointly(self, group: list[Request], seconds: float) -> Steps[News]:
        """A batch, a pair, or a request that others must make room for."""
        first, solve, version = group[0], _solve_of(group[0]), self.inventory.topology.version
        search = self.search(lambda: [self._member(each.id) for each in group], seconds)
        if isinstance(solve, Solving):
            outcome = yield from search.place(solve.cause, solve.is_repair)
        elif self._refused_at.get(first.id) == self._stamp(first.id):
            outcome = search.refusal("")
        else:
            outcome = yield from search.place("", is_repair=False)
        if isinstance(outcome, Arrangement):
            return assignments(outcome, first)
        return [(each.id, self._refused(each, outcome, version)) for each in group]

    def cheaper_pair(self, request: Request) -> Steps[News]:
        """After a fault the other tree stays as it is."""
        id, partner = request.id, self.requests.get(request.partner or "")
        self._look(request)
        is_unharmed = partner is not None and not (request.record.repairs or partner.record.repairs)
        search = self.search(lambda: [self._member(id)], request.spec.time_limit)
        search.best_effort = True
        plan = yield from search.as_others_lie(request.spec.time_limit, frees_partner=is_unharmed)
        figures, partner = Figures("unknown"), self.requests.get(request.partner or "")
        if plan and self._is_better(plan, self.requests[id], partner):
            return assignments(_with_bounds(plan), request)
        if plan and partner and partner.trees.newest and plan.solution.lower_bound is not None:
            # What is proved for the pair holds for this tree beside the other.
            other = partner.trees.newest.solution.cost or 0
            bound = max(0, decimal_sum([plan.solution.lower_bound, -other]))
            figures = Figures("unknown", None, bound, plan.solution.seconds)
        return [(id, Solved(_solve_of(request), self._member(id).terminals, figures, None))]

    def search(self, needy: Callable[[], list[Member]], seconds: float) -> Search:
        deadline = self.clock.now() + seconds
        parts = self.inventory, self.placer, self.requests
        return Search(*parts, needy, lambda: deadline - self.clock.now())

    def solved(
        self, solve: Solve, model: Model, solution: Solution, is_spread: bool = False
    ) -> Solved:
        """For a model of one request."""
        inventory, offer, terminals = self.inventory, model.offers[0], model.members[0].terminals
        if solution.has_tree:
            try:
                placed = self.placer.place(
                    model, solution if is_spread else spread(model, solution)
                )
            except TreeTooLargeError as error:
                return Solved(solve, terminals, Figures(*solution[:4]), None, str(error))
            return Solved(solve, terminals, placed.solution, placed)
        agents = () if offer.is_multicast else map(str, offer.listed_sites or ())
        holders = {key: inventory.ledger.holders(key) - {offer.owner} for key in model.cramped_by}
        rivals = map(self.requests.get, set().union(*holders.values()))
        return Solved(
            solve,
            terminals,
            Figures(*solution[:4]),
            None,
            why_not_alone(model, solution),
            is_outdated=model.topology_version != inventory.topology.version,
            may_change=self.clock.now() < inventory.grown_at + GROWING_SECONDS
            or not all(map(inventory.has_agent, agents))
            or any(each is None or each.improving for each in rivals),
            is_crowded=any(
                (ids or key in inventory.ledger.promised) and _could_serve(offer, key)
                for key, ids in holders.items()
            ),
            late=late_terminals(model, solution),
        )

    def _member(self, id: str) -> Member:
        """With the terminals that its solve is to serve."""
        request = self.requests[id]
        terminals = request.goal
        if isinstance(request.phase, Improving):
            terminals |= request.phase.extra.intersection(request.obstacles.shed)
        return Member(
            request, frozenset(filter(self.inventory.hosts_for(request.spec).get, terminals))
        )

    def _look(self, request: Request) -> Model:
        """Models the request, which from now on waits for what it finds too little of.

        Whatever takes a request's root away also ends its solve, so the root is known.
        """
        member = self._member(request.id)
        if isinstance(request.phase, Improving):  # it tries the switches that refused it again
            obstacles = Obstacles(agents=request.obstacles.agents)
            member = member._replace(request=replace(request, obstacles=obstacles))
        model = Model(self.inventory, [member])
        self.modelled_at[request.id] = self.clock.now()
        self.inventory.ledger.wait(request.id, model.cramped_by)
        return model

    def _without_a_worker(self, request: Request) -> tuple[Model, Solution] | None:
        """A tree without terminals needs no solver, and nor does a small change."""
        member, newest = self._member(request.id), request.trees.newest
        if not member.terminals:
            return Model(self.inventory, [member]), _NO_PATHS
        if not (newest and newest.terminals and newest.tree.group):
            return None
        if newest.condemned or request.obstacles.switches:
            return None
        model = Model(self.inventory, [member])
        solution = graft(model, newest.tree)
        return (model, solution) if solution else None

    def _stamp(self, id: str) -> object:
        inventory = self.inventory
        return inventory.ledger.version, inventory.switch_graph(), self._member(id).terminals

    def _refused(self, request: Request, refusal: Refusal, version: int) -> Solved:
        self._refused_at[request.id] = self._stamp(request.id)
        solve, model = _solve_of(request), self._look(self.requests[request.id])
        solved = self.solved(
            solve, model, Solution("infeasible" if refusal.is_proven else "unknown")
        )
        return solved._replace(
            cause=refusal.cause,
            late=solve.late if isinstance(solve, Solving) else {},
            is_outdated=version != self.inventory.topology.version,
        )

    def _is_better(self, plan: Arrangement, request: Request, partner: Request | None) -> bool:
        """It shares less than it must now, or else its trees rank higher together."""
        now = {r.id: r.trees.newest.tree for r in (request, partner) if r and r.trees.newest}
        then = now | {each.request.id: each.blueprint.tree for each in plan.changes}
        if not plan.changes or len(then) > len(now):
            return False

        def total(trees: dict[str, Tree]) -> tuple[float, ...]:
            parts = None
            if partner and len(trees) == 2:
                pair = trees[request.id], trees[partner.id]
                parts = shared_parts(self.inventory, request, partner, pair)
            needless = sum(len(part.terminals) for part in parts or () if not part.is_forced)
            ranks = [rank(each.offer, trees[each.request.id]) for each in plan.changes]
            return needless, *map(sum, zip(*ranks, strict=True))

        return outranks(total(then), total(now))


def _solve_of(request: Request) -> Solve:
    assert request.solve is not None
    return request.solve


def assignments(plan: Arrangement, by: Request) -> News:
    news: News = []
    for n, (request, _, blueprint, demand) in enumerate(plan.changes):
        earlier = tuple(each.request.id for each in plan.changes[:n])
        cause = None if request.id in (by.id, *by.siblings) else by.id
        news.append((request.id, Assigned(blueprint, demand, earlier, cause)))
    return news + [(id, Displaced(by.id, lost)) for id, lost in plan.displaced().items()]


def _with_bounds(plan: Arrangement) -> Arrangement:
    """What is proved for a pair holds for each tree beside the other."""
    _, total, bound, *_ = plan.solution
    if total is None or bound is None:
        return plan
    changes = []
    for change in plan.changes:
        figures, status = change.blueprint.solution, "optimal" if bound == total else "feasible"
        own = max(0.0, decimal_sum([figures.cost or 0, bound, -total]))
        figures = replace(figures, status=status, lower_bound=own)
        changes.append(change._replace(blueprint=replace(change.blueprint, solution=figures)))
    return replace(plan, changes=changes)


def _could_serve(offer: Offer, resource: Resource) -> bool:
    """Whether a search for room could get the request anything by emptying it."""
    if is_table(resource):
        return False
    return resource[0] == "site" or (offer.limit(resource) or 0) >= offer.spec.bits_per_second
