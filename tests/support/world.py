"""The real controller on a fake network, in simulated time."""

import random
from dataclasses import replace

from cvsap_ryu.agent import protocol
from cvsap_ryu.api.inputs import SPEC
from cvsap_ryu.clock import every
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.spec import BatchSpec
from cvsap_ryu.control.state.request import Restoring
from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Port, Switch, Topology
from cvsap_ryu.rules.base import LLDP_FRAMES, BaseRules
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.solver.supervisor import solve_problem
from tests.support.fake_network import FakeNetwork, ip
from tests.support.fake_solvers import FakeSolvers
from tests.support.fake_switch import PACKET_BYTES
from tests.support.sim_clock import Lifetime, SimClock

GROUP = "239.1.1.1"
HOP_SECONDS = 0.003
PROBE_SECONDS = 2.75
BASE_RULES = BaseRules(True, protocol.CONTROL_PORT, [])


def body(root, terminals, **fields):
    kind = {"mode": "multicast", "group": GROUP}
    if "function" in fields:
        kind = {"mode": "aggregation", "port": 5000}
    return {**kind, "root": ip(root), "terminals": [ip(each) for each in terminals], **fields}


def poor_first_tree(problem):
    """A valid tree without sites where there is one, which leaves room to improve."""
    solution = solve_problem(replace(problem, requests=(problem.requests[0]._replace(sites={}),)))
    if not any(solution.trees):
        return solve_problem(problem)
    return solution._replace(status="feasible", lower_bound=None)


class _Channel:
    """Keeps the order of stages, shuffles within one, and takes its own time over each."""

    def __init__(self, world, switch):
        self.world, self.switch, self.free_at = world, switch, 0.0

    def apply(self, stages, done):
        refusals = []

        def write(change):
            if error := self.switch.apply(change):
                refusals.append((change, error))

        for stage in stages:
            for change in self.world.random.sample(stage, len(stage)):
                self.queue(lambda change=change: write(change), 0.0005)
        self.queue(lambda: done(refusals), 0.02)

    def queue(self, action, longest):
        life = self.world.life
        self.free_at = max(self.free_at, life.now()) + self.world.random.uniform(1e-6, longest)
        life.later(
            self.free_at - life.now(),
            lambda: self.world.channels.get(self.switch.id) is self and action(),
        )


class Followed:
    """A request as it is now, across its changes and the controller's restarts."""

    def __init__(self, world, id):
        self.world, self.id = world, id

    def __getattr__(self, name):
        return getattr(self.world.controller.get(self.id), name)


class World:
    def __init__(self, state_dir, links, hosts=None, network=None, seed=0):
        self.net = FakeNetwork(links, hosts)
        self.clock = SimClock()
        self.random = random.Random(seed)
        self.network_file = NetworkFile.model_validate(network or {})
        self.state_dir = state_dir
        self.offline = set()
        self.foreign_flows = lambda switch: {}
        self.first_tree = None
        self.search_delay, self.search_ends = 0.002, 0
        self._sessions = {}
        every(self.clock, protocol.HEARTBEAT_INTERVAL, self._all_heartbeats)
        self.boot()
        self.clock.run(3)

    def boot(self):
        self.life, self.topology, self.channels = Lifetime(self.clock), Topology(), {}
        self.membership, self.solvers = Membership(self.topology), FakeSolvers(self.life)
        self.solvers.first_tree = self.first_tree or self.solvers.first_tree
        self.reconciler = Reconciler(self.life, lambda: self.solvers.waiting() >= 4)
        self.store, agents = (
            SqliteStore(self.state_dir),
            Agents(self.life, self.send_to_agent, self.topology.names),
        )
        self.inventory = Inventory(self.topology, self.network_file, agents.is_up)
        parts = self.inventory, self.store, self, self.reconciler, agents, self.solvers
        self.controller = Controller(self.life, *parts, self.membership)
        self.ledger = self.inventory.ledger
        for switch in self.net.switches.keys() - self.offline:
            self.life.later(
                self.random.uniform(0, 1), lambda s=switch: s in self.offline or self.connect(s)
            )

    def kill(self):
        self.life.is_alive, self.channels = False, {}
        self.store.close()

    def restart(self):
        self.kill()
        self.boot()

    def start_poorly(self):
        self.first_tree = self.solvers.first_tree = poor_first_tree

    def request(self, root, terminals, **fields):
        spec = SPEC.validate_python(body(root, terminals, **fields))
        return Followed(self, self.controller.create(spec).id)

    def batch(self, *bodies, disjoint=None):
        spec = BatchSpec.model_validate({"requests": list(bodies), "disjoint": disjoint})
        return [Followed(self, each.id) for each in self.controller.create_batch(spec)]

    def settled(self, request):
        self.settle()
        return Followed(self, request.id)

    def settle(self, seconds=0.0):
        def is_calm():
            return not any(
                each.state in ("solving", "installing")
                or each.improving
                or isinstance(each.phase, Restoring)
                for each in self.controller.requests.values()
            )

        self.clock.run(seconds)
        assert self.clock.wait_until(is_calm, 120), "the controller never comes to rest"

    def send_slowly(self, *arguments):
        """A packet that takes time on each link, so that rules can change under it."""
        return self.net.send(*arguments, step=lambda move: self.clock.later(HOP_SECONDS, move))

    def reload(self, network):
        self.network_file = NetworkFile.model_validate(network)
        self.controller.use_network_file(self.network_file)

    def connect(self, dpid):
        self.offline.discard(dpid)
        if dpid in self.channels:
            return
        switch = self.net.switches[dpid]
        channel = self.channels[dpid] = _Channel(self, switch)

        def enter():
            if self.channels.get(dpid) is channel:
                ports = [Port(dpid, n + 1) for n in range(self.net.ports_used[dpid])]
                speeds = {port.number: 1000.0 for port in ports if self.net.is_up(port)}
                self.topology.add_switch(Switch(dpid, switch.has_groups, switch.has_groups, speeds))
                self.life.later(0.005, self._discover)

        self.reconciler.expect(dpid)
        self.reconciler.put(BASE_RULES.flows(dpid))
        self.reconciler.after([dpid], enter)
        channel.queue(
            lambda: self.reconciler.attach(dpid, channel, list(switch.entries.values())), 0.02
        )

    def disconnect(self, dpid):
        self.offline.add(dpid)
        if self.channels.pop(dpid, None):
            self.topology.remove_switch(dpid)
            self.reconciler.detach(dpid)

    def set_link(self, hop, up):
        (self.net.cut.discard if up else self.net.cut.add)(hop)
        for port in hop:
            self.topology.set_port(port, up, 1000.0)
        self.life.later(0.005, self._discover)

    def move(self, address, switch):
        before = self.net.hosts[address].port
        self.net.plug(address, switch)
        self.topology.set_port(before, False)
        self.topology.set_port(self.net.hosts[address].port, True, 1000.0)

    def start_agent(self, address):
        self.net.tasks[address], self._sessions[address] = {}, self.random.getrandbits(32)
        self._heartbeat(address)

    def kill_agent(self, address):
        self.net.tasks.pop(address, None)

    def find_host(self, address, is_wanted):
        def answer():
            if address in self.net.hosts:
                self.topology.learn_host(self.net.hosts[address])
            if address not in self.topology.hosts and is_wanted(address):
                self.life.later(0.5, answer)

        self.life.later(self.search_delay, answer)
        return self.clock.now() > self.search_ends

    def query_members(self):
        """Tests report membership themselves."""

    def counts(self, switch):
        counts = {
            key: (n, n * PACKET_BYTES) for key, n in self.net.switches[switch].packets.items()
        }
        return counts | {LLDP_FRAMES: (int(self.clock.now() / PROBE_SECONDS), 0)}

    def read_counters(self, switch, entries, done):
        self.life.later(0.001, lambda: done(self.counts(switch)))

    def read_foreign_flows(self, switch, eth_type, done):
        done(self.foreign_flows(switch))

    def read_ports(self, switch, done):
        numbers = range(1, self.net.ports_used[switch] + 1)
        done({n: self.net.sent[switch, n] * PACKET_BYTES for n in numbers})

    def serve_collectors(self, collectors):
        """Tests send neither fragments nor answers."""

    def send_to_agent(self, address, datagram):
        def arrive():
            message, tasks = protocol.decode(datagram), self.net.tasks.get(address)
            if tasks is not None and message.session == self._sessions[address]:
                if isinstance(message, protocol.Start):
                    tasks[message.task.id] = message.task
                else:
                    tasks.pop(message.task, None)
                self._heartbeat(address)

        # Like the first release's agents, these report no counters.
        if address in self.topology.hosts and b'"kind":"Ask"' not in datagram:
            self.life.later(0.002, arrive)

    def _discover(self):
        for hop in self.net.links:
            if hop not in self.net.cut:
                self.topology.add_link(hop)

    def _all_heartbeats(self):
        for address in list(self.net.tasks):
            self._heartbeat(address)

    def _heartbeat(self, address):
        host = self.net.hosts[address]
        if self.life.is_alive and self.topology.is_up(host.port):
            self.topology.learn_host(host)
            running = tuple(sorted(self.net.tasks[address]))
            beat = protocol.Heartbeat(self._sessions[address], 0, protocol.MAX_TASK_ID, running)
            self.controller.agent_spoke(address, protocol.encode(beat))
