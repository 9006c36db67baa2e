"""What we pack ourselves is byte for byte what Ryu would send."""

from hypothesis import given, settings
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser
from ryu.ofproto.ofproto_protocol import ProtocolDesc

from cvsap_ryu.openflow.channel import codec, encoding
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import Flow, Meter
from tests.rules import test_random_trees as trees
from tests.support.world import BASE_RULES

DATAPATH = ProtocolDesc(ofp.OFP_VERSION)


def by_ryu(verb, entry):
    if isinstance(entry, Meter):
        return codec.change_meter(DATAPATH, verb, entry)
    if isinstance(entry, Flow) and verb == "remove":
        return codec.remove_flow(DATAPATH, entry.match.priority, codec.encode_match(entry.match))
    if isinstance(entry, Flow):
        return codec.add_flow(DATAPATH, entry, flags=ofp.OFPFF_SEND_FLOW_REM)
    buckets = [
        parser.OFPBucket(watch_port=port or ofp.OFPP_ANY, actions=codec.encode_actions(actions))
        for actions, port in (() if verb == "remove" else entry.buckets)
    ]
    command = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "remove": ofp.OFPGC_DELETE}[verb]
    kind = ofp.OFPGT_ALL if entry.kind == "all" else ofp.OFPGT_FF
    return parser.OFPGroupMod(DATAPATH, command, kind, entry.id, buckets)


@settings(max_examples=30)
@given(trees.randoms)
def test_every_kind_of_entry(random):
    net = trees.random_network(random)
    for address, host in net.hosts.items():
        net.hosts[address] = host._replace(vlan=random.choice([None, 7]))
    tree = random.choice([trees.random_multicast, trees.random_aggregation])(random, net)
    entries = compile_tree(trees.with_detours(random, net, tree)).entries()
    for entry in (*entries, *BASE_RULES.flows(1)):
        verb = random.choice(["add", "modify", "remove"])
        expected = by_ryu(verb, entry)
        expected.set_xid(9)
        expected.serialize()
        assert encoding.change_message(DATAPATH, Change(verb, entry), 9) == bytes(expected.buf)
