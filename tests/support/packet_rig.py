"""The real packet handling on two pretended switches of three ports, in simulated time."""

from ipaddress import ip_network
from types import SimpleNamespace

from hypothesis import strategies as st
from ryu.ofproto.ofproto_v1_3 import OFPMP_PORT_STATS

from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.topology import Port, Switch, Topology
from cvsap_ryu.openflow.fabric import OpenFlowFabric
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.rules.base import BaseRules
from cvsap_ryu.rules.reconciler import Reconciler
from tests.support.sim_clock import SimClock


def port_counters(received):
    return bytes(8) + received.to_bytes(8, "big") + bytes(96)


class Wire:
    """Stands in for a switch's connection."""

    def __init__(self, switch, rig):
        self.switch, self.rig = switch, rig
        self.flow_mods, self.answers = [], True
        self.awaits_reply = False

    def send(self, message):
        """Nothing follows the removal of routes here."""

    def add_flow(self, flow, hard_timeout, idle_timeout=0):
        self.flow_mods.append((flow.match, flow.actions))

    def remove_flow(self, match):
        self.flow_mods.append((match, None))

    def send_frame(self, frame, ports):
        for port in (Port(self.switch, number) for number in ports):
            self.rig.sent.append((port, frame))
            if port in self.rig.cables:
                arrival = self.rig.cables[port]
                self.rig.clock.later(0.001, lambda at=arrival: self.rig.fabric.packet_in(at, frame))

    def send_frame_as(self, frame, in_port, actions):
        self.send_frame(frame, [action.value for action in actions])

    def ask(self, subject, body, done):
        reply = port_counters(self.rig.received() if subject == OFPMP_PORT_STATS else 0)
        if self.answers:
            self.rig.clock.later(0.005, lambda: done(reply))

    def give_up_on_ignored_requests(self):
        """It ignores none."""

    def barrier(self, done):
        if self.answers:
            self.rig.clock.later(0.005, done)


def make_rig(cables=()):
    rig = SimpleNamespace(clock=SimClock(), topology=Topology(), sent=[], heard=[], received=int)
    rig.cables = {end: other for a, b in cables for end, other in ((a, b), (b, a))}
    rig.membership = Membership(rig.topology)
    rules = BaseRules(True, 6654, [ip_network("239.0.0.0/8"), ip_network("ff15::/16")])
    rig.reconciler = Reconciler(rig.clock)
    flood = Flood(rig.clock, rig.topology, rig.reconciler, lambda hop: 0)
    rig.fabric = OpenFlowFabric(
        rig.clock, rig.topology, rig.reconciler, rig.membership, rules, flood
    )
    listener = SimpleNamespace(
        agent_spoke=lambda *what: rig.heard.append(what),
        sender_appeared=lambda *what: rig.heard.append(what),
        is_collector=lambda ip: False,
    )
    rig.fabric.subscribe(listener)
    for switch in (1, 2):
        rig.fabric.switches.connections[switch] = Wire(switch, rig)
        rig.topology.add_switch(Switch(switch, speeds=dict.fromkeys((1, 2, 3))))
    return rig


@st.composite
def damaged(draw, samples):
    data = bytearray(draw(st.sampled_from(samples)))
    for at, value in draw(st.lists(st.tuples(st.integers(0, len(data) - 1), st.integers(0, 255)))):
        data[at] = value
    return bytes(data[: draw(st.integers(0, len(data) + 40))]) + draw(st.binary(max_size=8))
