"""Switches that know less of OpenFlow 1.3 than Open vSwitch does."""

import itertools
from types import SimpleNamespace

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

    def __init__(self, clock, switches, complains):
        self.ports, self.xids = {}, itertools.count(1)
        self.clock, self.switches, self.complains = clock, switches, complains

    def set_xid(self, message):
        message.set_xid(next(self.xids))
        self.clock.later(0.001, lambda: self.answer(message))
        return message.xid

    def answer(self, message):
        connection, reply = self.switches.connections[DPID], SimpleNamespace(xid=message.xid)
        if isinstance(message, parser.OFPBarrierRequest):
            connection.on_barrier_reply(reply)
        elif self.complains:
            connection.on_error(reply)


@pytest.mark.parametrize("complains", [False, True])
def test_a_switch_that_describes_nothing_comes_up_and_stays(complains, monkeypatch):
    monkeypatch.setattr("ryu.lib.hub.spawn", lambda *_: None)
    clock, topology, counts = SimClock(), Topology(), []
    switches = Switches(clock, topology, Reconciler(clock), lambda switch: [])
    switches.connected(PlainSwitch(clock, switches, complains))
    clock.run(10)
    switches.read_counters(DPID, [Flow(DPID, Match(1), (), 7)], counts.append)
    clock.run(30)
    assert (topology.switches[DPID].has_groups, counts) == (not complains, [{}])
