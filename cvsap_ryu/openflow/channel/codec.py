"""Our plain entries to Ryu's OpenFlow 1.3 messages, and back."""

from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.openflow.packets.frames import mac_number, mac_text
from cvsap_ryu.rules.entries import (
    COOKIE_BASE,
    COOKIE_MASK,
    Action,
    Actions,
    Flow,
    GroupKind,
    Match,
    Meter,
)

_MAC_FIELDS = ("eth_dst", "eth_src")
_MATCH_FIELDS = Match._fields[1:]
GROUP_KINDS: dict[int, GroupKind] = {ofp.OFPGT_ALL: "all", ofp.OFPGT_FF: "failover"}
_METER_VERBS = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "remove": ofp.OFPMC_DELETE}
FOREIGN = Action("foreign", 0)


def change_meter(datapath: Any, verb: str, entry: Meter) -> Any:
    bands = [] if verb == "remove" else [parser.OFPMeterBandDrop(entry.kbps, entry.burst_kbits)]
    flags = ofp.OFPMF_KBPS | (ofp.OFPMF_BURST if entry.burst_kbits else 0)
    return parser.OFPMeterMod(datapath, _METER_VERBS[verb], flags, entry.id, bands)


def add_flow(datapath: Any, flow: Flow, **options: int) -> Any:
    """An add replaces the flow of the same match in one step, so it serves to modify too."""
    instructions = [] if flow.meter is None else [parser.OFPInstructionMeter(flow.meter)]
    if flow.actions:
        actions = encode_actions(flow.actions)
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    return parser.OFPFlowMod(
        datapath,
        cookie=flow.cookie,
        priority=flow.match.priority,
        match=encode_match(flow.match),
        instructions=instructions,
        **options,
    )


def remove_flow(datapath: Any, priority: int, match: Any) -> Any:
    return parser.OFPFlowMod(
        datapath,
        cookie=COOKIE_BASE,
        cookie_mask=COOKIE_MASK,
        command=ofp.OFPFC_DELETE_STRICT,
        priority=priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=match,
    )


def remove_flows_to(datapath: Any, cookie: int, out_port: int) -> Any:
    return parser.OFPFlowMod(
        datapath,
        cookie=cookie,
        cookie_mask=2**64 - 1,
        command=ofp.OFPFC_DELETE,
        out_port=out_port,
        out_group=ofp.OFPG_ANY,
    )


def remove_flows_from(datapath: Any, cookie: int, in_port: int) -> Any:
    message = remove_flows_to(datapath, cookie, ofp.OFPP_ANY)
    message.match = parser.OFPMatch(in_port=in_port)
    return message


def encode_match(match: Match) -> Any:
    # The fields of Match stand in OpenFlow's order, which spares Ryu its slow sorting.
    fields = [
        (name, _to_ryu(name, value))
        for name, value in zip(_MATCH_FIELDS, match[1:], strict=True)
        if value is not None
    ]
    return parser.OFPMatch(_ordered_fields=fields)


def encode_actions(actions: Actions) -> list[Any]:
    return [_encode_action(*action) for action in actions]


def decode_match(priority: int, match: Any) -> Match | None:
    """None for a match on fields that we never use."""
    fields = {name: _from_ryu(name, value) for name, value in match.items()}
    return Match(priority, **fields) if fields.keys() <= set(_MATCH_FIELDS) else None


def decode_action(action: Any) -> Action:
    if isinstance(action, parser.OFPActionOutput):
        return Action("output", action.port)
    if isinstance(action, parser.OFPActionGroup):
        return Action("group", action.group_id)
    if isinstance(action, parser.OFPActionPushVlan):
        return Action("push_vlan", action.ethertype)
    if isinstance(action, parser.OFPActionPopVlan):
        return Action("pop_vlan", 0)
    if isinstance(action, parser.OFPActionSetField):
        return Action(action.key, _from_ryu(action.key, action.value))
    return FOREIGN


def decode_meter(switch: int, config: Any) -> Meter:
    """Any other kind of meter than ours has the rate 0."""
    if not config.flags & ofp.OFPMF_KBPS or [b.type for b in config.bands] != [ofp.OFPMBT_DROP]:
        return Meter(switch, config.meter_id, 0, 0)
    return Meter(switch, config.meter_id, config.bands[0].rate, config.bands[0].burst_size)


def describe_error(message: Any) -> str:
    if message.type == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {message.exp_type}"
    name = ofp.ofp_error_code_to_str(message.type, message.code).partition("(")[0]
    if not name.startswith("OFP"):
        return f"error type {message.type}, code {message.code}"
    return f"{name.partition('_')[2].replace('_', ' ').lower()} ({name})"


def _encode_action(kind: str, value: Any) -> Any:
    if kind == "output":
        return parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER)
    if kind == "group":
        return parser.OFPActionGroup(value)
    if kind == "push_vlan":
        return parser.OFPActionPushVlan(value)
    if kind == "pop_vlan":
        return parser.OFPActionPopVlan()
    return parser.OFPActionSetField(**{kind: _to_ryu(kind, value)})


def _to_ryu(name: str, value: Any) -> Any:
    if name not in _MAC_FIELDS:
        return value
    return tuple(map(mac_text, value)) if isinstance(value, tuple) else mac_text(value)


def _from_ryu(name: str, value: Any) -> Any:
    if name not in _MAC_FIELDS:
        return value
    return tuple(map(mac_number, value)) if isinstance(value, tuple) else mac_number(value)
