"""The baseline: a Ryu app that only pushes trees whose messages were serialised beforehand."""

import itertools
from collections import defaultdict
from typing import ClassVar

from pydantic import TypeAdapter
from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.control.rollout.installer import DRAIN_SECONDS
from cvsap_ryu.openflow.channel import encoding
from cvsap_ryu.rules.changes import staged_changes
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import by_place
from cvsap_ryu.rules.tree import Tree


def joined(batches):
    if len(batches) == 1:
        return batches[0]
    by_switch = defaultdict(bytes)
    for batch in batches:
        for switch, data in batch.items():
            by_switch[switch] += data
    return by_switch


class Routes(ControllerBase):
    @route("bare", "/bare/repaired", methods=["GET"])
    def repaired(self, request):
        return Response(text=str(self.data.repaired))

    @route("bare", "/bare/switches", methods=["GET"])
    def switches(self, request):
        return Response(text=str(len(self.data.datapaths)))

    @route("bare", "/bare/trees", methods=["PUT"])
    def prepare(self, request):
        self.data.prepare(TypeAdapter(Tree).validate_json(request.body))
        return Response()

    @route("bare", "/bare/trees/{number}/{verb}", methods=["POST"])
    def act(self, request, number, verb):
        getattr(self.data, verb)(int(number))
        return Response()


class BareApp(RyuApp):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args, wsgi, **kwargs):
        super().__init__(*args, **kwargs)
        self.datapaths, self.barriers, self.prepared, self.latest = {}, {}, [], {}
        self.armed, self.xids = [], itertools.count(1)
        self.repaired = 0
        wsgi.register(Routes, self)

    def prepare(self, tree):
        """A tree that follows one of the same request is pushed as the difference."""
        rules, held = compile_tree(tree), self.latest.get(tree.cookie, {})
        wanted = self.latest[tree.cookie] = by_place(rules.entries())
        fresh = rules.placed_body.keys() - held.keys()
        steps = (
            [(None, wanted[key]) for key in fresh],
            [(held.get(key), wanted[key]) for key in wanted.keys() - fresh],
            [(held[key], None) for key in held.keys() - wanted.keys()],
        )
        self.prepared.append(list(map(self.serialise, steps)))

    def push(self, *numbers):
        """Several trees go together, with one batch for each switch at each step."""
        fresh, rewritten, removal = map(
            joined, zip(*(self.prepared[n] for n in numbers), strict=True)
        )
        self.send(fresh)
        self.send(rewritten)
        if removal:
            hub.spawn_after(DRAIN_SECONDS, self.send, removal)

    def arm(self, number):
        """Push this tree when a port goes down."""
        self.armed.append(number)

    def repair(self, numbers):
        self.push(*numbers)
        self.repaired += len(numbers)

    def serialise(self, pairs):
        by_switch, messages = defaultdict(list), {}
        for held, wanted in pairs:
            by_switch[(held or wanted).switch].append((held, wanted))
        for switch, own in by_switch.items():
            if stages := staged_changes(own):
                messages[switch] = encoding.message(ofp.OFPT_BARRIER_REQUEST, 0).join(
                    b"".join(encoding.change_message(change, 0) for change in stage)
                    for stage in stages
                )
        return messages

    def send(self, messages):
        answers = []
        for switch, data in messages.items():
            xid = next(self.xids)
            answers.append(self.barriers.setdefault((switch, xid), hub.Event()))
            self.datapaths[switch].send(data + encoding.message(ofp.OFPT_BARRIER_REQUEST, xid))
        for answer in answers:
            answer.wait()

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        self.datapaths[event.datapath.id] = event.datapath

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def confirmed(self, event):
        if answer := self.barriers.pop((event.msg.datapath.id, event.msg.xid), None):
            answer.set()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, event):
        if self.armed and event.msg.desc.state & ofp.OFPPS_LINK_DOWN:
            hub.spawn(self.repair, self.armed)
            self.armed = []
