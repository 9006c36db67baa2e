"""The baseline: a Ryu app that only pushes trees whose messages were serialised beforehand."""

import itertools
from typing import ClassVar

from pydantic import TypeAdapter
from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.control.rollout.installer import DRAIN_SECONDS
from cvsap_ryu.openflow.codec import encode_change
from cvsap_ryu.rules.changes import staged_changes
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.tree import Tree


class Routes(ControllerBase):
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
        self.datapaths, self.barriers, self.prepared, self.live = {}, {}, {}, {}
        self.armed = None
        wsgi.register(Routes, self)

    def prepare(self, tree):
        rules = compile_tree(tree)
        self.prepared[tree.number] = {
            "cookie": tree.cookie,
            "body": self.serialise(rules.body),
            "gates": self.serialise(rules.gates),
            "removal": self.serialise(rules.body, remove=True),
        }

    def push(self, number):
        tree = self.prepared[number]
        self.send(tree["body"])
        self.send(tree["gates"])
        if before := self.live.get(tree["cookie"]):
            hub.spawn_after(DRAIN_SECONDS, self.send, before["removal"])
        self.live[tree["cookie"]] = tree

    def arm(self, number):
        """Push this tree when a port goes down."""
        self.armed = number

    def serialise(self, entries, remove=False):
        messages = {}
        for switch, own in itertools.groupby(sorted(entries, key=lambda e: e[0]), lambda e: e[0]):
            datapath, data = self.datapaths[switch], b""
            for stage in staged_changes((e, None) if remove else (None, e) for e in own):
                barrier = [parser.OFPBarrierRequest(datapath)] if data else []
                for message in barrier + [encode_change(datapath, change) for change in stage]:
                    message.serialize()
                    data += message.buf
            messages[switch] = data
        return messages

    def send(self, messages):
        answers = []
        for switch, data in messages.items():
            datapath = self.datapaths[switch]
            barrier = parser.OFPBarrierRequest(datapath)
            answers.append(hub.Event())
            self.barriers[switch, datapath.set_xid(barrier)] = answers[-1]
            barrier.serialize()
            datapath.send(data + barrier.buf)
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
            hub.spawn(self.push, self.armed)
            self.armed = None
