"""Switches that know less of OpenFlow 1.3 than Open vSwitch does."""

import struct
from functools import partial

import pytest
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.network.topology import Topology
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.entries import Flow, Match
from cvsap_ryu.rules.reconciler import Reconciler
from tests.support.sim_clock import SimClock

DPID = 2**64 - 1


class PlainSwitch:
    """Answers barriers, and describes nothing."""

    id, ofproto, ofproto_parser = DPID, ofp, parser

    send_q = socket = None

    def __init__(self, clock, switches, complains):
        self.ports, self.xid = {}, 0
        self.clock, self.switches, self.complains = clock, switches, complains

    def send(self, data):
        while data:
            _, kind, length, xid = struct.unpack_from(ofp.OFP_HEADER_PACK_STR, data)
            self.clock.later(0.001, partial(self.answer, kind, xid))
            data = data[length:]

    def answer(self, kind, xid):
        connection = self.switches.connections[DPID]
        if kind == ofp.OFPT_BARRIER_REQUEST:
            connection.receive(ofp.OFPT_BARRIER_REPLY, xid, b"")
        elif self.complains:
            connection.receive(ofp.OFPT_ERROR, xid, b"")


@pytest.mark.parametrize("complains", [False, True])
def test_a_switch_that_describes_nothing_comes_up_and_stays(complains, monkeypatch):
    clock, topology, counts = SimClock(), Topology(), []
    monkeypatch.setattr("ryu.lib.hub.spawn", lambda *call: clock.later(0, partial(*call)))
    monkeypatch.setattr("cvsap_ryu.openflow.channel.outbox._CLOCK", clock)
    switches = Switches(clock, topology, Reconciler(clock), lambda switch: [])
    switches.connected(PlainSwitch(clock, switches, complains))
    clock.run(10)
    switches.read_counters(DPID, [Flow(DPID, Match(1), (), 7)], counts.append)
    clock.run(30)
    assert (topology.switches[DPID].has_groups, counts) == (not complains, [{}])
