"""All that changes a request. `decide` is pure: it reads the view, and changes nothing.

The rules, of which the first that applies sets the phase:

1. A request that has failed or is deleted only waits for its trees to go.
2. A restored request keeps its trees until their network has been seen, or discovery is over.
3. A new request waits a while for its hosts. Without its root, or with one that may not send, it
   fails. A request that has had a tree keeps it: if only a switch's connection is lost, packets
   still flow.
4. A tree that a joint search assigned goes in when its turn has come and its room is free.
5. If the newest tree is broken, or serves other terminals than it should, another is sought.
6. Otherwise the agenda is worked off: first taking shed terminals back in, then a cheaper tree.

And for what comes of that:

7. A tree is staged only if it is intact and fits beside what the others hold at that moment.
8. Where others are in the way, a joint search tries to move them, or to displace lower ones.
9. Where no tree is found, a new request fails, unless the answer may already be out of date.
   One that has had a tree sheds terminals instead: first those whom it does not serve now, then
   all. What stood in its way is tried again after a while, and when the network offers more.
10. A request is admitted once all of its batch have a live tree. If one fails first, all do.
    A member of a new batch fails if it can reach none of its named terminals.
11. A tree that is right gives way only to a strictly better one, or to make room, so nothing flaps.
12. A change of its fields that needs another tree holds only while that tree is in force. Nothing
    else is begun until the tree is live, or is given up.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cvsap_ryu.control.capacity.ingress import stranded
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.capacity.soundness import is_intact, still_served
from cvsap_ryu.control.planning.ranking import outranks, rank, restated
from cvsap_ryu.control.planning.refusals import abridged
from cvsap_ryu.control.rollout.deployment import Blueprint, Deployment, with_gate_terms
from cvsap_ryu.control.rollout.installer import TaskRefused
from cvsap_ryu.control.rollout.trees import Progress, Trees
from cvsap_ryu.control.spec import SHAPING_FIELDS, Spec, differences
from cvsap_ryu.control.state import facts
from cvsap_ryu.control.state.record import Revision
from cvsap_ryu.control.state.request import (
    TERMINAL_WAIT,
    Agenda,
    Changeover,
    Closed,
    Improving,
    Pausing,
    Queued,
    Request,
    Resting,
    Restoring,
    Searching,
    Solving,
)
from cvsap_ryu.network.elements import RECONNECT_SECONDS
from cvsap_ryu.rules.compiler import TreeTooLargeError

ROOT_WAIT = 5.0
HOST_POLL = 1.01
SETTLING_SECONDS, SETTLING_PAUSE = 2.0, 0.25
"""For this long a new request does not fail for what may be about to change."""
FIRST_RETRY, LONGEST_RETRY = 2.0, 60.0
MOST_SINGLE_TRIALS = 64
CHANCES_FOR_AN_AGENT = 8
TURN_POLL, LONGEST_WAIT_FOR_A_TURN = 0.02, 20.0
_IN_BATCH = "its batch is not admitted, as request"


class View(NamedTuple):
    now: float
    offer: Offer
    is_searching: bool
    """Some host of the request has not been asked for on every port yet."""
    others: Mapping[str, Request]

    def under(self, spec: Spec) -> "View":
        offer = self.offer
        if spec is offer.spec:
            return self
        return self._replace(offer=Offer(offer.inventory, spec, offer.owner))


def decide(request: Request, news: Iterable[facts.Fact], view: View) -> Request:
    for fact in news:
        request = _learn(request, fact, view.under(request.record.spec))
    return _review(request, view)


def _review(request: Request, view: View) -> Request:
    if request.is_over:
        return request
    if request.changeover:
        request = _changing_over(request, request.changeover, view)
        if request.changeover:
            return request
    view = view.under(request.record.spec)
    request = request if request.record.admitted else _admitted_or_failed(request, view)
    if request.is_over:
        return request
    if isinstance(request.phase, Restoring):
        if not _has_its_network(request, view):
            return request
        request = _restored(request, view)
    request = _surveyed(_policed(request, view), view)
    if not request.record.admitted and (denial := request.sender_denial):
        return replace(_failed(request, f"root: {denial}"), denied=request.denied)
    if request.obstacles.retry_at <= view.now:
        request = _reconsidered(_obstructed(request, agents={}, retry_at=math.inf), with_room=True)
        request = _retried_later(request, view) if request.obstacles.any else request
    if (staged := request.trees.staged) and not _is_sound(request, staged, view):
        request = _wanting_cheaper(replace(request, trees=request.trees.abandon(staged)))

    phase, newest, root = request.phase, request.trees.newest, request.spec.root
    if _awaits_hosts(request, view):
        is_polling = isinstance(phase, Searching) and view.now < phase.until
        return request if is_polling else replace(request, phase=Searching(view.now + HOST_POLL))
    if root not in view.offer.inventory.hosts_for(request.spec):
        if not request.record.admitted:
            return _failed(request, f"root: {root} is not found on any port")
        return replace(request, phase=Resting(), agenda=Agenda())
    if request.record.batch and not request.record.admitted and (cause := _serves_nobody(request)):
        return _failed(request, cause)
    is_broken = newest is not None and not _is_sound(request, newest, view)
    is_right = newest is not None and newest.terminals == request.goal and not is_broken
    if isinstance(phase, Queued):
        request = _taking_its_turn(request, phase, not is_right, view)
        return request if request.queued else _review(request, view)
    if newest and is_right and with_gate_terms(newest.tree, request.spec) is not newest.tree:
        request = _with_tree(request, newest.blueprint, True, view)
    if request.obstacles.impasse or is_right:
        is_whole = is_right and not (request.obstacles.shed or request.awaited)
        if is_whole and request.record.displaced_by:
            request = _recorded(request, displaced_by=None)
        return _working_off_agenda(request)
    if isinstance(phase, Solving) or (isinstance(phase, Pausing) and view.now < phase.until):
        return request
    if request.trees.staged and request.trees.staged.required:
        return replace(request, phase=Resting())  # the next change takes all that came meanwhile
    if is_broken and not isinstance(phase, Pausing):
        request = _recorded(request, repairs=request.record.repairs + 1)
    is_joint = request.partner or (request.siblings and not (request.record.admitted or newest))
    solving = Solving(is_broken, "joint" if is_joint and request.goal else "quick")
    return replace(request, phase=solving, agenda=request.agenda._replace(cheaper=False))


def _admitted_or_failed(request: Request, view: View) -> Request:
    batch = [request, *(view.others[id] for id in request.siblings if id in view.others)]
    for each in batch:
        if (cause := each.record.failure) is not None:
            is_own = not cause.startswith(_IN_BATCH)
            return _failed(request, f"{_IN_BATCH} {each.id} failed: {cause}" if is_own else cause)
    is_admitted = any(each.record.admitted for each in batch) or all(e.trees.live for e in batch)
    return _recorded(request, admitted=True) if is_admitted else request


def _serves_nobody(request: Request) -> str | None:
    named, left_out = request.record.terminals, {**request.cut_off, **request.denied}
    if not named or request.awaited or not left_out.keys() >= set(named):
        return None
    causes = [f"{ip}: {left_out[ip]}" for ip in named]
    return "; ".join(["it would serve none of its terminals", *abridged(causes)])


def _taking_its_turn(request: Request, queued: Queued, is_required: bool, view: View) -> Request:
    blueprint, revision = queued.blueprint, queued.revision
    spec = revision.spec if revision else request.spec
    offer = Offer(view.offer.inventory, spec, request.id, ignores_promises=True)
    holding = view._replace(offer=offer)
    paused = replace(request, phase=Pausing(view.now))
    unsettled = _wanting_cheaper(paused)
    if view.now >= queued.gives_up_at or not is_intact(offer, blueprint.tree, ()):
        return unsettled
    if revision and is_required:  # a repair or a join goes first
        return unsettled
    is_waiting = any(id in view.others and view.others[id].queued for id in queued.after)
    if is_waiting or offer.overbooked(queued.demand):
        until = queued.until if view.now < queued.until else view.now + TURN_POLL
        return replace(request, phase=replace(queued, until=until, is_required=is_required))
    if revision:
        return _beginning_changeover(unsettled, blueprint, revision, holding)
    # An optional tree that finds no room would be assigned again at once if it stayed wanted.
    return _with_tree(unsettled if is_required else paused, blueprint, is_required, holding)


def _beginning_changeover(
    request: Request, blueprint: Blueprint, revision: Revision, view: View
) -> Request:
    match _staging(_recorded(request, spec=revision.spec), blueprint, view, required=False):
        case Trees(staged=Deployment(tree=tree)) as trees:
            changeover = Changeover(request.record.revision, revision, tree)
            return replace(request, phase=Resting(), trees=trees, changeover=changeover)
        case _NoRoom(cause):
            return replace(request, change_refusal=cause)
    return request


def _changing_over(request: Request, changeover: Changeover, view: View) -> Request:
    (before, after, tree), trees = changeover, request.trees
    if trees.staged and trees.staged.tree is tree:
        if _is_sound(request, trees.staged, view.under(after.spec)):
            return request
        trees = trees.abandon(trees.staged)
    is_in_force = trees.current is not None and trees.current.tree is tree
    if (revision := after if is_in_force else before).spec is not request.spec:
        request = replace(request, record=request.record.revised(revision))
    if is_in_force and trees.entering:
        return request
    trees = trees.at_rate(after.spec.bits_per_second) if is_in_force else trees
    return _reconsidered(replace(request, trees=trees, changeover=None), with_room=is_in_force)


def _revised(request: Request, revision: Revision) -> Request:
    old, new = request.spec, revision.spec
    request = replace(request, record=request.record.revised(revision))
    if reshaped := SHAPING_FIELDS.intersection(differences(old, new)):
        request = replace(request, trees=request.trees.at_rate(new.bits_per_second))
    # A higher rate allows no tree that the lower one did not.
    is_stricter = reshaped == {"rate_mbps"} and new.rate_mbps > old.rate_mbps
    if reshaped and (request.solve or not is_stricter):
        return _reconsidered(replace(request, phase=Resting()), with_room=True)
    is_promoted = new.priority > old.priority and request.obstacles.shed
    return _reconsidered(request, with_room=True) if is_promoted else request


def _has_its_network(request: Request, view: View) -> bool:
    if request.trees.newest:
        return _is_sound(request, request.trees.newest, view)
    inventory, root = view.offer.inventory, request.spec.root
    return root in inventory.hosts_for(request.spec) and not inventory.cut_off(
        request.spec, request.terminals
    )


def _restored(request: Request, view: View) -> Request:
    served = request.trees.newest.terminals if request.trees.newest else frozenset()
    awaited = dict.fromkeys(request.goal - served, view.now + TERMINAL_WAIT)
    # Links may have come or gone while nobody was looking.
    return _wanting_cheaper(replace(request, phase=Resting(), born=view.now, awaited=awaited))


def _policed(request: Request, view: View) -> Request:
    inventory, record = view.offer.inventory, request.record
    if not (inventory.file.groups or request.denied):
        return request
    denied = inventory.denied(*record.spec.stream, record.terminals + record.members)
    if denied == request.denied:
        return request
    shed = {ip: cause for ip, cause in request.obstacles.shed.items() if ip not in denied}
    shed = {} if record.spec.root in denied else shed
    return _obstructed(replace(request, denied=denied), shed=shed)


def _surveyed(request: Request, view: View) -> Request:
    terminals, shed = request.terminals, request.obstacles.shed
    cut_off = view.offer.inventory.cut_off(request.spec, terminals)
    if shed.keys() - terminals:
        request = _obstructed(request, shed={ip: shed[ip] for ip in terminals if ip in shed})
    awaited = {ip: end for ip, end in request.awaited.items() if ip in cut_off and view.now < end}
    newest = request.trees.newest
    astray = view.offer.inventory.astray(request.spec) or (
        stranded(newest.tree) if newest else None
    )
    if (cut_off, awaited, astray) == (request.cut_off, request.awaited, request.astray):
        return request
    return replace(request, cut_off=cut_off, awaited=awaited, astray=astray)


def _awaits_hosts(request: Request, view: View) -> bool:
    inventory = view.offer.inventory
    has_root = request.spec.root in inventory.hosts_for(request.spec)
    if request.record.admitted or request.trees.newest or (has_root and not request.cut_off):
        return False
    patience = TERMINAL_WAIT if has_root else ROOT_WAIT
    if not inventory.topology.switches:
        patience = RECONNECT_SECONDS
    return view.is_searching or view.now < max(request.born, inventory.connected_at) + patience


def _is_sound(request: Request, tree: Deployment, view: View) -> bool:
    return not tree.condemned and is_intact(view.offer, tree.tree, request.obstacles.agents)


def _working_off_agenda(request: Request) -> Request:
    if isinstance(request.phase, Improving):
        return request
    trials, cheaper = request.agenda
    cheaper |= isinstance(request.phase, Solving)  # its question is still open
    obstacles, trees = request.obstacles, request.trees
    if obstacles.impasse:
        trials = ()
    while trials and trees.is_quiet:
        trial, trials = trials[0], trials[1:]
        if extra := trial.extra.intersection(obstacles.shed):
            phase = replace(trial, extra=extra)
            return replace(request, phase=phase, agenda=Agenda(trials, cheaper))
    if not trials and (obstacles.impasse or not request.goal):
        cheaper = False
    # While a needed tree settles in, switches that share our machine need the processor more.
    is_settling = trees.awaits_required or (trees.retiring and trees.live and trees.live.required)
    if cheaper and not trials and request.record.admitted and not is_settling:
        phase = Improving(effort="joint" if request.partner else "alone")
        return replace(request, phase=phase, agenda=Agenda())
    if obstacles.retries and not obstacles.any and obstacles.retry_at == math.inf:
        request = _obstructed(request, retries=0)
    if isinstance(request.phase, Resting) and request.agenda == (trials, cheaper):
        return request
    return replace(request, phase=Resting(), agenda=Agenda(trials, cheaper))


def _learn(request: Request, fact: facts.Fact, view: View) -> Request:
    match fact:
        case Progress():
            return replace(request, trees=request.trees.after(fact))
        case facts.Deleted():
            return _closed(request, is_deleted=True)
        case _ if request.is_over:
            return request
        case facts.Named(terminals):
            return _recorded(_awaiting(request, terminals, view), terminals=terminals)
        case facts.Members(members) if members != request.record.members:
            return _recorded(_awaiting(request, members, view), members=members)
        case facts.Revised(revision):
            return _revised(request, revision)
        case facts.Discovered() if isinstance(request.phase, Restoring):
            return _restored(request, view)
        case facts.Offered(agent):
            barred = {ip: cause for ip, cause in request.obstacles.agents.items() if ip != agent}
            return _reconsidered(_obstructed(request, agents=barred))
        # Two requests that a switch refuses would otherwise wake each other with each attempt.
        case facts.Freed() if not request.obstacles.was_refused:
            return _reconsidered(request)
        case facts.Losing(places):
            return replace(request, losing=places)
        case facts.Evicted(tree):
            return replace(request, trees=request.trees.amend(tree, condemned=True))
        case facts.Assigned(blueprint, demand, after, _, revision):
            end = view.now + LONGEST_WAIT_FOR_A_TURN
            queued = Queued(blueprint, demand, after, end, view.now, revision=revision)
            return replace(request, phase=queued, change_refusal=None)
        case facts.Displaced(by, terminals):
            request = _recorded(replace(request, phase=Resting()), displaced_by=by)
            return _shedding_until_retry(request, terminals, f"displaced by request {by}", view)
        case facts.EntryRefused():
            return _refused_by_switch(request, fact, view)
        case TaskRefused():
            return _refused_by_agent(request, fact, view)
        case facts.Solved(solve=Solving() as solving) if solving is request.phase:
            return _needed_tree_solved(request, solving, fact, view)
        case facts.Solved(solve=Improving() as improving) if improving is request.phase:
            request = (_trial_solved if improving.extra else _cheaper_solved)(request, fact, view)
            return replace(request, phase=Resting()) if fact.is_final else request
    return request


def _awaiting(request: Request, hosts: Iterable[str], view: View) -> Request:
    joined = dict.fromkeys(set(hosts).difference(request.terminals), view.now + TERMINAL_WAIT)
    return replace(request, awaited={**request.awaited, **joined})


def _needed_tree_solved(
    request: Request, solving: Solving, solved: facts.Solved, view: View
) -> Request:
    if solved.figures.status == "unknown" and solving.effort == "quick":
        return replace(request, phase=replace(solving, effort="exact"))
    was_offered_more, is_new = request.agenda.cheaper, not request.record.admitted
    unsettled = _wanting_cheaper(replace(request, phase=Pausing(view.now)))
    if solved.blueprint:
        after = _with_tree(unsettled, solved.blueprint, True, view)
        return _wanting_cheaper(after) if was_offered_more and not after.is_over else after
    if solved.is_outdated or solved.terminals != request.goal:
        return unsettled
    if solved.is_crowded and solving.effort != "joint":
        return replace(
            request, phase=Solving(solving.is_repair, "joint", solved.cause, solved.late)
        )
    if is_new and view.now < request.born + SETTLING_SECONDS:
        if was_offered_more or solved.may_change:
            return replace(
                request, phase=Pausing(view.now + SETTLING_PAUSE * (not was_offered_more))
            )
    elif is_new and was_offered_more and solving.effort != "joint":
        return unsettled
    if solved.late and not is_new:
        for ip, cause in solved.late.items():
            unsettled = _shedding_until_retry(unsettled, frozenset({ip}), cause, view)
        return unsettled
    return _fallen_back(unsettled, solved.cause, view)


def _with_tree(request: Request, blueprint: Blueprint, is_required: bool, view: View) -> Request:
    """Stages the tree if it can, and takes back the shed terminals that it serves."""
    terminals = blueprint.tree.terminals
    match _staging(request, blueprint, view, is_required):
        case Trees() as trees:
            shed = {ip: why for ip, why in request.obstacles.shed.items() if ip not in terminals}
            agenda = request.agenda._replace(cheaper=blueprint.solution.status != "optimal")
            return replace(_obstructed(request, shed=shed), trees=trees, agenda=agenda)
        case _NoRoom() if not is_required:
            return _retried_later(request, view)
        case _NoRoom(cause, None):
            return _fallen_back(request, cause, view)
        case _NoRoom(cause, int(switch)):
            return _avoiding(request, switch, cause, terminals, view)
    return _wanting_cheaper(request)  # the network moved on, so the question is open again


def _trial_solved(request: Request, solved: facts.Solved, view: View) -> Request:
    if not solved.blueprint:
        return request
    after = _with_tree(request, solved.blueprint, False, view)
    return _wanting_cheaper(after) if request.agenda.cheaper else after


def _cheaper_solved(request: Request, solved: facts.Solved, view: View) -> Request:
    newest = request.trees.newest
    if not newest or newest.terminals != solved.terminals:
        return _wanting_cheaper(request)
    better = solved.blueprint
    if better and outranks(rank(view.offer, better.tree), rank(view.offer, newest.tree)):
        after = _with_tree(request, better, False, view)
        if after.trees is not request.trees:
            return replace(after, agenda=request.agenda)
        request = after
    solution = restated(view.offer, newest, solved.figures)
    return replace(request, trees=request.trees.amend(newest.tree, solution=solution))


class _NoRoom(NamedTuple):
    cause: str
    switch: int | None = None


def _staging(
    request: Request, blueprint: Blueprint, view: View, required: bool
) -> Trees | _NoRoom | None:
    """None if the network or the reservations have moved on since the solve."""
    offer = view.offer
    if not is_intact(offer, blueprint.tree, request.obstacles.agents):
        return None
    if (tree := with_gate_terms(blueprint.tree, request.spec)) is not blueprint.tree:
        blueprint = replace(blueprint, tree=tree)
    try:
        trees = request.trees.stage(blueprint, request.spec.bits_per_second, required)
    except TreeTooLargeError as error:
        return _NoRoom(str(error))
    if trees.staged and offer.overbooked(trees.staged.demand):
        return None
    if offer.inventory.file.caps_entries:
        held = offer.inventory.ledger.held(request.id)
        grown = {key: n for key, n in trees.rule_demand().items() if n > held.get(key, 0)}
        if (table := offer.overbooked(grown)) and isinstance(switch := table[1], int):
            return _NoRoom(offer.shortage(table), switch)
    return trees


def _refused_by_switch(request: Request, refusal: facts.EntryRefused, view: View) -> Request:
    trees, cause = request.trees, refusal.cause
    hit = [
        each
        for each in (trees.staged, trees.entering, trees.live)
        if each and refusal.entry in each.rules.entries()
    ]
    if not hit:
        return request
    if not request.record.admitted:
        return _failed(request, cause)
    was_needed = any(each.required or each is trees.live for each in hit)
    for each in hit:
        trees = trees.abandon(each)
    if request.changeover and not was_needed:
        return replace(request, trees=trees, change_refusal=cause)
    request = _obstructed(replace(request, trees=trees), was_refused=True)
    if was_needed:
        return _avoiding(request, refusal.entry.switch, cause, hit[0].terminals, view)
    # The terminals that the optional tree would have added stay out.
    added = hit[0].terminals - (trees.newest.terminals if trees.newest else frozenset())
    request = replace(request, phase=Resting(), agenda=request.agenda._replace(cheaper=False))
    return _shedding_until_retry(request, added, cause, view)


def _refused_by_agent(request: Request, refusal: TaskRefused, view: View) -> Request:
    """Another tree takes another port, so an agent gets several chances."""
    trees, ip = request.trees, refusal.agent
    for each in (trees.staged, trees.entering, trees.live):
        if each and not each.condemned and any(t.id == refusal.task for t in each.tasks.values()):
            trees = trees.amend(each.tree, condemned=True)
    if trees is request.trees:
        return request
    refusals = {**request.obstacles.agent_refusals}
    refusals[ip] = refusals.get(ip, 0) + 1
    request = _wanting_cheaper(_obstructed(replace(request, trees=trees), agent_refusals=refusals))
    if refusals[ip] % CHANCES_FOR_AN_AGENT:
        return request
    barred = {**request.obstacles.agents, ip: refusal.cause}
    return _retried_later(_obstructed(request, agents=barred), view)


def _avoiding(
    request: Request, switch: int, cause: str, terminals: frozenset[str], view: View
) -> Request:
    if switch in request.obstacles.switches or not terminals:
        request = _fallen_back(request, cause, view)
    if request.is_over:
        return request
    request = _obstructed(request, switches={**request.obstacles.switches, switch: cause})
    return _retried_later(request, view)


def _fallen_back(request: Request, cause: str, view: View) -> Request:
    if not request.record.admitted:
        return _failed(request, cause)
    wanted, newest = request.goal, request.trees.newest
    served: frozenset[str] = frozenset()
    if newest and not newest.condemned:
        served = still_served(view.offer, newest.tree, request.obstacles.agents)
    if request.record.displaced_by:
        cause = f"displaced by request {request.record.displaced_by}; {cause}"
    request = _shedding_until_retry(request, (wanted - served) or wanted, cause, view)
    if not wanted:
        request = replace(_obstructed(request, impasse=cause), trees=request.trees.withdraw())
    return replace(request, agenda=request.agenda._replace(trials=_trials(request, False)))


def _reconsidered(request: Request, with_room: bool = False) -> Request:
    request = _obstructed(request, switches={}, impasse=None, was_refused=False)
    with_room |= any(trial.effort == "joint" for trial in request.agenda.trials)
    return replace(request, agenda=Agenda(_trials(request, with_room), cheaper=True))


def _trials(request: Request, with_room: bool) -> tuple[Improving, ...]:
    """All of the shed terminals, then all with others moved out of the way, then one by one."""
    shed = list(request.obstacles.shed)
    jointly = Improving(frozenset(shed), "joint")
    if not shed or request.partner:
        return (jointly,) if shed else ()
    # Start elsewhere each time, so that a few hopeless terminals do not block the rest.
    start = request.obstacles.retries * MOST_SINGLE_TRIALS % len(shed)
    singles = (shed[start:] + shed[:start])[:MOST_SINGLE_TRIALS] if len(shed) > 1 else []
    alone = [Improving(frozenset(each)) for each in (shed, *([ip] for ip in singles))]
    return (alone[0], *[jointly] * with_room, *alone[1:])


def _retried_later(request: Request, view: View) -> Request:
    """For obstacles that can go away unannounced, such as a full table."""
    retries = request.obstacles.retries
    if request.obstacles.retry_at < math.inf:
        return request
    delay = min(LONGEST_RETRY, FIRST_RETRY * 2 ** min(retries, 10))
    return _obstructed(request, retry_at=view.now + delay, retries=retries + 1)


def _failed(request: Request, reason: str) -> Request:
    return _closed(_recorded(request, failure=reason), is_deleted=False)


def _closed(request: Request, is_deleted: bool) -> Request:
    return Request(request.record, Closed(is_deleted), request.born, request.trees.withdraw())


def _shedding_until_retry(
    request: Request, terminals: frozenset[str], cause: str, view: View
) -> Request:
    shed = {**request.obstacles.shed, **dict.fromkeys(sorted(terminals), cause)}
    return _retried_later(_obstructed(request, shed=shed), view)


def _wanting_cheaper(request: Request) -> Request:
    return replace(request, agenda=request.agenda._replace(cheaper=True))


def _obstructed(request: Request, **changes: Any) -> Request:
    return replace(request, obstacles=request.obstacles._replace(**changes))


def _recorded(request: Request, **changes: Any) -> Request:
    return replace(request, record=replace(request.record, **changes))
