"""Gets each request a tree that fits what is asked and what the network is.

`review` is the one way in. A new request, a join, a lost link, a dead agent and a refused rule
all end there, and it does nothing if the newest tree is still right.
"""

from collections.abc import Callable
from functools import partial

from cvsap_ryu.control.attempt import Attempt, goal
from cvsap_ryu.control.bottleneck import explain
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.inspection import cut_off, is_sound, overfull_switch, still_served
from cvsap_ryu.control.modelling import Model, Modeller
from cvsap_ryu.control.optimiser import Optimiser
from cvsap_ryu.control.placement import EMPTY_TREE
from cvsap_ryu.control.request import TERMINAL_WAIT, Request
from cvsap_ryu.problem import Result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.workers import Priority

ROOT_WAIT = 5.0
FIRST_SWITCH_WAIT = 12.0  # Open vSwitch waits up to 8 s between attempts to connect
HOST_POLL = 1.01
SETTLING_SECONDS = 2.0
"""For this long a new request does not fail for what may be about to change."""
SETTLING_RETRY = 0.25
CHANCES_FOR_AN_AGENT = 8


class Planner:
    def __init__(
        self, context: Context, modeller: Modeller, is_settling: Callable[[Model], bool]
    ) -> None:
        self.optimiser = Optimiser(context, modeller, self.review)
        self.incomplete: dict[Request, None] = {}
        """The requests that a new host or link may help, oldest first."""
        self._context = context
        self._modeller = modeller
        self._is_settling = is_settling
        self._polled: set[Request] = set()

    def start(self, request: Request) -> None:
        request.born = self._context.clock.now()
        self.review(request)

    def review(self, request: Request) -> None:
        if request.is_over:
            return
        request.announce()
        context, rollout = self._context, request.rollout
        self._survey(request)
        if request.recovering:
            request.solving = not rollout.newest or rollout.newest.terminals != goal(request)
            return
        if rollout.staged and not is_sound(context, request, rollout.staged):
            request.wants_better = True  # the tree before it may be sound, but dearer
            rollout.abandon(rollout.staged)
        if self._awaits_hosts(request):
            request.cancel_jobs()
            request.solving = True
            self._poll(request)
        elif request.spec.root not in context.topology.hosts:
            self._without_root(request)
        elif request.obstacles.impasse or self._is_served(request):
            self._settle(request)
        elif not request.urgent_job:
            self._seek_tree(request)

    def refused_by_switch(
        self, request: Request, deployment: Deployment, switch: int, cause: str
    ) -> None:
        if deployment in request.rollout.retiring:
            return
        request.log("%s", cause)
        was_needed = deployment.required or deployment is request.rollout.live
        request.rollout.abandon(deployment)
        if not request.record.admitted:
            self.fail(request, cause)
        elif was_needed:
            self._avoid(request, deployment, switch, cause)
        else:
            self.optimiser.give_up(request, deployment, cause)
        self.review(request)

    def refused_by_agent(
        self, request: Request, deployment: Deployment, ip: str, cause: str
    ) -> None:
        """Another tree takes another port, so an agent gets several chances."""
        if deployment.condemned or deployment in request.rollout.retiring:
            return
        cause = f"the agent on {ip} refused its task: {cause!r}"
        request.log("%s", cause)
        deployment.condemned = request.wants_better = True
        request.agent_refusals[ip] += 1
        if request.agent_refusals[ip] % CHANCES_FOR_AN_AGENT == 0:
            request.obstacles.agents[ip] = cause
            self.optimiser.retry_later(request)
        self.review(request)

    def fail(self, request: Request, reason: str) -> None:
        request.record.failure = reason
        request.log("failed: %s", reason)
        self.close(request)
        request.save()

    def close(self, request: Request) -> None:
        request.cancel_jobs()
        request.cut_off.clear()
        self.incomplete.pop(request, None)
        self.optimiser.forget(request)
        # Aggregated data is worth the wait; a stream that was deleted is not.
        request.rollout.withdraw(drain=request.spec.mode == "aggregation")
        request.trees_changed(must_be_stored=False)

    def _survey(self, request: Request) -> None:
        topology, terminals = self._context.topology, request.terminals
        missing = [ip for ip in (request.spec.root, *terminals) if ip not in topology.hosts]
        request.missing = frozenset(missing)
        asked = [self._context.fabric.find_host(ip, request.misses) for ip in missing]
        request.is_searching = not all(asked)
        causes = cut_off(topology, request.spec.root, terminals)
        request.cut_off = {} if request.recovering else causes
        for ip in request.obstacles.shed.keys() - set(terminals):
            del request.obstacles.shed[ip]
        if causes or missing:
            self.incomplete[request] = None
        else:
            self.incomplete.pop(request, None)

    def _awaits_hosts(self, request: Request) -> bool:
        if request.record.admitted or request.rollout.newest or request not in self.incomplete:
            return False
        patience = ROOT_WAIT if request.spec.root in request.missing else TERMINAL_WAIT
        if not self._context.topology.switches:
            patience = FIRST_SWITCH_WAIT
        return request.is_searching or self._context.clock.now() < request.born + patience

    def _poll(self, request: Request) -> None:
        """Nothing announces that a wait has run out."""

        def look_again() -> None:
            self._polled.remove(request)
            self.review(request)

        if request not in self._polled:
            self._polled.add(request)
            self._context.clock.later(HOST_POLL, look_again)

    def _without_root(self, request: Request) -> None:
        if request.record.admitted:
            # The tree stays: if only the switch's connection was lost, packets still flow.
            request.cancel_jobs()
            request.solving = False
        else:
            self.fail(request, f"root: {request.spec.root} is not found on any port")

    def _is_served(self, request: Request) -> bool:
        newest = request.rollout.newest
        if not newest or newest.terminals != goal(request):
            return False
        return is_sound(self._context, request, newest)

    def _settle(self, request: Request) -> None:
        if request.urgent_job:
            request.cancel_jobs()
        request.solving = False
        self.optimiser.resume(request)

    def _seek_tree(self, request: Request, quick: bool = True) -> None:
        newest = request.rollout.newest
        is_repair = newest is not None and not is_sound(self._context, request, newest)
        if is_repair and not request.solving:
            request.record.repairs += 1
            self._context.statistics.repairs += 1
        request.cancel_jobs()
        request.solving = True
        attempt = Attempt(self._context, self._modeller, request)
        if not goal(request):
            attempt.prepare()
            self._take(attempt, EMPTY_TREE)
            return
        priority = Priority.REPAIR if is_repair else Priority.FIRST_TREE
        if quick:
            request.urgent_job = attempt.submit(priority, self._quick_done)
        else:
            request.urgent_job = attempt.submit(priority, self._take, on_tree=self._take)
        self.optimiser.watch(request)

    def _quick_done(self, attempt: Attempt, result: Result) -> None:
        if result.status == "unknown":
            self._seek_tree(attempt.request, quick=False)
        else:
            self._take(attempt, result)

    def _take(self, attempt: Attempt, result: Result) -> None:
        request = attempt.request
        request.cancel_jobs()
        try:
            if not result.has_tree:
                if self._may_change(attempt):
                    return
                self._fall_back(request, explain(attempt.model, result))
            elif deployment := attempt.deployment(result):
                self._stage(request, deployment)
        except TreeTooLargeError as error:
            self._fall_back(request, str(error))
        self.review(request)

    def _stage(self, request: Request, deployment: Deployment) -> None:
        if overfull := overfull_switch(self._context, deployment):
            self._avoid(request, deployment, *overfull)
            return
        solution = deployment.blueprint.solution
        request.log(
            "%d terminals at cost %g (%s)",
            len(deployment.terminals),
            solution.cost,
            solution.status,
        )
        request.rollout.stage(deployment)
        request.wants_better = solution.status != "optimal" or request.model_is_outdated
        self.optimiser.watch(request)

    def _may_change(self, attempt: Attempt) -> bool:
        """Whether "no tree" is out of date, or may be soon. Another review is then arranged."""
        request, model, clock = attempt.request, attempt.model, self._context.clock
        is_outdated = frozenset(model.instance.terminals) != goal(request)
        is_outdated |= model.topology_version != self._context.topology.version
        if not request.record.admitted:  # it would fail for good
            is_outdated |= request.model_is_outdated or model.has_gained_room()
        is_new = not request.record.admitted and clock.now() < request.born + SETTLING_SECONDS
        if is_outdated or (is_new and self._is_settling(model)):
            clock.later(0 if is_outdated else SETTLING_RETRY, partial(self.review, request))
            return True
        return False

    def _avoid(self, request: Request, deployment: Deployment, switch: int, cause: str) -> None:
        if switch in request.obstacles.switches or not deployment.terminals:
            self._fall_back(request, cause)
        request.obstacles.switches[switch] = cause
        self.optimiser.retry_later(request)

    def _fall_back(self, request: Request, cause: str) -> None:
        """Serve fewer: first those who are served now, then nobody. Others are tried later."""
        if not request.record.admitted:
            self.fail(request, cause)
            return
        wanted = goal(request)
        shed = (wanted - still_served(self._context, request)) or wanted
        request.log("leaves %d terminals out: %s", len(shed), cause)
        request.obstacles.shed.update(dict.fromkeys(shed, cause))
        if not wanted:
            request.obstacles.impasse = cause
            request.rollout.withdraw()
        self.optimiser.try_to_take_back(request)
        self.optimiser.retry_later(request)
