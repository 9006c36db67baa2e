"""Requests, changes, faults and restarts in any order: no overbooking, loop, duplicate or leak.

For a long run with fresh seeds, set CVSAP_LONG_RUN to the number of examples.
"""

import os
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import networkx as nx
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from cvsap_ryu.api.inputs import PATCH, SPEC
from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.errors import ConflictError, InvalidError, UnknownError
from cvsap_ryu.rules.entries import Flow, Group
from cvsap_ryu.solver import solve
from tests.support.fake_network import grid_links, ip
from tests.support.world import BASE_RULES, World, body

LINKS = [*grid_links(2, 3), (1, 2)]
HOSTS = [1, 2, 3, 4, 5, 6, 3, 4]
AGENTS = [ip(2), ip(5), ip(8)]
LINK_MBPS, SITE_CAPACITY = 4, 4
ENTRY_CAPS = {"max_flows": 12, "max_groups": 4}

hosts = st.integers(1, len(HOSTS))
switches = st.integers(1, 6)
picks = st.integers(0, 100)
ends = st.lists(hosts, min_size=2, max_size=5, unique=True)
rates = st.sampled_from([0.5, 1, 2, 3])
kinds = st.sampled_from([{}, {"group": "239.1.1.2"}, {"function": "sum"}])
options = st.fixed_dictionaries(
    {"protect": st.sampled_from([False, False, True]), "meter": st.booleans()},
    optional={
        "root_capacity": st.integers(1, 2),
        "priority": st.integers(0, 2),
        "max_delay_ms": st.integers(2, 5),
        "avoid": st.just({"links": [{"from": 2, "to": 5}]}),
    },
)
patches = st.fixed_dictionaries(
    {},
    optional={
        "rate_mbps": rates,
        "priority": st.integers(0, 2),
        "protect": st.booleans(),
        "meter": st.booleans(),
        "max_delay_ms": st.none() | st.integers(1, 5),
        "avoid": st.sampled_from([None, {"links": [{"from": 2, "to": 5}]}]),
        "root_capacity": st.sampled_from([None, 1]),
        "name": st.sampled_from(["a", "b"]),
    },
)


def network(mbps, caps, drained=None):
    sites = [{"switch": switch} for switch in (1, 2, 4, 5)]
    sites += [{"switch": HOSTS[int(host[-1]) - 1], "host": host} for host in AGENTS]
    defaults = {"link_capacity_mbps": mbps, "site_cost": 0.5, "site_capacity": SITE_CAPACITY}
    drains = [{"switch": drained, "drained": True}] if drained else []
    return {"defaults": defaults | caps | {"link_delay_ms": 1}, "sites": sites, "switches": drains}


class Machine(RuleBasedStateMachine):
    @initialize(seed=picks, poor=st.booleans(), capped=st.booleans())
    def start(self, seed, poor, capped):
        self.folder = tempfile.TemporaryDirectory()
        self.mbps, self.is_shrinking = LINK_MBPS, False
        self.caps = ENTRY_CAPS if capped else {}
        folder = Path(self.folder.name)
        self.world = World(folder, LINKS, HOSTS, network(self.mbps, self.caps), seed)
        if poor:
            self.world.start_poorly()
        for agent in AGENTS:
            self.world.start_agent(agent)
        self.events, self.changing = 0, {}
        self.world.clock.after_each = self.check_between_events

    @property
    def requests(self):
        return list(self.world.controller.requests.values())

    def pick(self, number):
        return self.requests[number % len(self.requests)]

    @rule(ends=ends, rate=rates, kind=kinds, options=options)
    def create(self, ends, rate, kind, options):
        with suppress(ConflictError):
            self.world.request(ends[0], ends[1:], rate_mbps=rate, **kind, **options)

    @rule(
        ends=ends,
        rate=rates,
        options=options,
        disjoint=st.sampled_from([None, "links", "switches"]),
    )
    def create_batch(self, ends, rate, options, disjoint):
        groups = ("239.1.1.3", "239.1.1.4")
        bodies = [body(ends[0], ends[1:], group=each, rate_mbps=rate, **options) for each in groups]
        with suppress(ConflictError):
            self.world.batch(*bodies, disjoint=disjoint)

    @precondition(lambda self: len(self.requests) > 1 and not self.world.offline)
    @rule(ends=ends, rate=rates)
    def create_urgent_at_rest(self, ends, rate):
        """Nobody is displaced who could have stayed by a move that a plan finds."""
        world, fields = self.world, {"rate_mbps": rate, "group": "239.1.1.5"}
        world.settle(3)
        assert world.clock.wait_until(lambda: not self.changing, 60)
        world.settle()
        humble = SPEC.validate_python(body(ends[0], ends[1:], priority=-1, **fields))
        plan = world.controller.plans.make(humble, compare=False)
        is_quiet = all(each.state in ("active", "failed") for each in self.requests)
        with suppress(ConflictError):
            urgent = world.settled(world.request(ends[0], ends[1:], priority=2, **fields))
            victims = [each for each in self.requests if each.record.displaced_by == urgent.id]
            assert all(each.spec.priority < 2 for each in victims)
            assert not (victims and is_quiet and plan.deployment and not plan.cut_off)

    @precondition(lambda self: self.requests)
    @rule(number=picks)
    def delete(self, number):
        self.world.controller.delete(self.pick(number).id)

    @precondition(lambda self: self.requests)
    @rule(number=picks, host=hosts)
    def join_or_leave(self, number, host):
        request, controller = self.pick(number), self.world.controller
        with suppress(ConflictError, InvalidError, UnknownError):
            (controller.leave if ip(host) in request.terminals else controller.join)(
                request.id, ip(host)
            )

    @precondition(lambda self: self.requests)
    @rule(number=picks, patch=patches, seconds=st.sampled_from([0, 0.02, 0.05, 1]))
    def change(self, number, patch, seconds):
        """Whatever happens meanwhile, the answer says truly whether all of it holds, or none."""
        id, fields = self.pick(number).id, PATCH.validate_python(patch).given()
        if id in self.changing:
            return
        controller = self.world.controller
        before = dict(controller.get(id).spec)
        self.changing[id] = before, before | fields

        def done(error):
            outcomes = self.changing.pop(id)
            if (request := controller.requests.get(id)) and not request.is_over:
                assert dict(request.spec) == outcomes[error is None]

        controller.changes.submit(id, fields, done=done)
        self.world.clock.wait_until(lambda: id not in self.changing, seconds)

    @rule(number=picks)
    def cut_or_mend(self, number):
        hop = self.world.net.links[number % len(LINKS)]
        self.world.set_link(hop, up=hop in self.world.net.cut)

    @rule(switch=switches, empty=st.booleans())
    def lose_or_regain_switch(self, switch, empty):
        if switch not in self.world.offline:
            self.world.disconnect(switch)
            return
        if empty:
            self.world.net.switches[switch].entries.clear()
        self.world.connect(switch)

    @rule(switch=switches, room=st.sampled_from([None, 0, 2]))
    def fill_table(self, switch, room):
        fake = self.world.net.switches[switch]
        fake.max_flows = None if room is None else len(BASE_RULES.flows(switch)) + room

    @rule(host=hosts, switch=switches)
    def move_host(self, host, switch):
        self.world.move(ip(host), switch)

    @rule(agent=st.sampled_from(AGENTS))
    def kill_or_start_agent(self, agent):
        running = agent in self.world.net.tasks
        (self.world.kill_agent if running else self.world.start_agent)(agent)

    @rule(mbps=st.sampled_from([2, 4, 6]), drained=st.sampled_from([None, None, 2, 5]))
    def reload(self, mbps, drained):
        self.is_shrinking |= mbps < self.mbps
        self.mbps = mbps
        self.world.reload(network(mbps, self.caps, drained))

    @rule(switch=switches)
    def drain_or_restore(self, switch):
        drains = self.world.controller.drains
        with suppress(ConflictError, UnknownError):
            (drains.restore if switch in drains.marks.switches else drains.drain)(switch)

    @rule()
    def restart(self):
        before = [(each.id, each.terminals, each.spec) for each in self.requests]
        self.world.restart()
        assert [(each.id, each.terminals, each.spec) for each in self.requests] == before
        assert all(dict(r.spec) in self.changing.get(r.id, [dict(r.spec)]) for r in self.requests)
        self.changing.clear()

    @rule(seconds=st.sampled_from([0.005, 0.02, 0.05, 0.3, 1.5, 4]))
    def wait(self, seconds):
        self.world.clock.run(seconds)

    def journeys(self, request):
        root, target = request.spec.stream
        if request.spec.mode == "multicast":
            return [self.world.net.send(root, target)]
        return [self.world.net.send(terminal, root, target) for terminal in request.terminals]

    def check_between_events(self):
        self.events += 1
        if not self.is_shrinking:
            self.check_reservations()
        if self.events % 5 == 0:
            for request in self.requests:
                for journey in self.journeys(request):
                    assert max(journey.receivers.values(), default=0) <= 1, "a duplicate"

    def check_reservations(self):
        for resource, amount in self.world.ledger.used.items():
            if resource[0] in ("flows", "groups", "labels"):
                continue
            limit = {"site": SITE_CAPACITY, "uplink": 1e9, "downlink": 1e9}.get(resource[0])
            assert amount <= (limit or self.mbps * 1e6), f"{resource} is overbooked"

    def check_at_rest(self):
        """What the packets do must be what the API says, and must fit the links."""
        net, load = self.world.net, Counter()
        graph = nx.Graph([[p.switch for p in hop] for hop in net.links if hop not in net.cut])
        graph.add_nodes_from(net.switches)
        self.check_reservations()
        wanted = []
        names = [each.spec.name for each in self.requests if each.spec.name and not each.is_over]
        assert len(names) == len(set(names)) and not self.changing
        for request in self.requests:
            batch = [self.world.controller.requests.get(id) for id in request.siblings]
            assert all(
                (each.state == "failed") == (request.state == "failed") for each in batch if each
            )
        for request in (each for each in self.requests if each.state != "failed"):
            if self.caps and request.obstacles.impasse:
                assert request.state == "degraded" and not request.trees.installed()
                continue
            served = set(request.terminals) - request.unserved().keys()
            assert (request.state == "active") == (served == set(request.terminals))
            home = net.hosts[request.spec.root].port.switch
            cut_off = {
                each
                for each in request.terminals
                if not nx.has_path(graph, home, net.hosts[each].port.switch)
            }
            assert request.cut_off.keys() == cut_off
            journeys, tree = self.journeys(request), request.trees.live.tree
            if tree.group:
                assert journeys[0].receivers == Counter(served)
                assert all(packet == journeys[0].sent for _, packet in journeys[0].arrivals)
                assert journeys[0].links == tree.copies
            else:
                heard = [journey.receivers[request.spec.root] for journey in journeys]
                assert heard == [int(each in served) for each in request.terminals]
            assert request.trees.live.demand == demand_of(tree, request.spec.bits_per_second)
            assert tree.meter_kbps == request.spec.meter_kbps
            assert request.spec.protect or not tree.detours
            solution = request.trees.live.solution
            longest = max(map(len, tree.routes().values()), default=0)
            assert longest <= (request.spec.max_delay_ms or longest)
            if request.spec.avoid:
                assert {2, 5} not in [{port.switch for port in hop} for hop in tree.all_hops]
            is_plain = not (
                request.partner or any(map(self.world.inventory.file.drains, tree.copies))
            )
            # Under caps, a better tree may find no room beside the one in force.
            if (
                request.state == "active"
                and is_plain
                and (not self.caps or solution.status == "optimal")
            ):
                best = solve(self.world.controller.instance(request.id), workers=1)
                assert (solution.status, solution.cost) == ("optimal", best.cost)
            load.update({hop: n * request.spec.rate_mbps for hop, n in tree.copies.items()})
            wanted += request.trees.live.rules.entries()
        assert max(load.values(), default=0) <= self.mbps
        held = {(entry.switch, entry.key) for entry in net.tree_entries()}
        assert held == {(entry.switch, entry.key) for entry in wanted}, "a rule leaked or is lost"
        for kind, cap in zip((Flow, Group), self.caps.values(), strict=False):
            counts = Counter(entry.switch for entry in wanted if isinstance(entry, kind))
            assert max(counts.values(), default=0) <= cap

    def teardown(self):
        if not hasattr(self, "world"):
            return
        world = self.world
        try:
            for switch in world.net.switches.values():
                switch.max_flows = None
                world.connect(switch.id)
            world.clock.after_each = lambda: None
            world.settle(70)
            self.check_at_rest()
            for request in self.requests:
                world.controller.delete(request.id)
            world.clock.run(5)
            assert not world.net.tree_entries()
            assert not any(world.net.tasks.values())
            assert not (world.ledger.used or world.ledger.promised)
            base = len(BASE_RULES.flows(1))
            assert all(len(s.of_kind(Flow)) == base for s in world.net.switches.values())
        finally:
            world.kill()
            self.folder.cleanup()


TestMachine = Machine.TestCase
LONG_RUN = int(os.environ.get("CVSAP_LONG_RUN", "0"))
TestMachine.settings = settings(
    max_examples=LONG_RUN or 120,
    stateful_step_count=40,
    derandomize=not LONG_RUN,
    phases=[Phase.generate],  # shrinking takes longer than a test may
    report_multiple_bugs=False,
)
