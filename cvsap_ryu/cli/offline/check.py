"""`cvsap check`."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from cvsap_ryu.cli.flags import CostField, Media, rate_flag, role_flag
from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.sdp.streams import Described

_SDP = "session description"


def check(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Settings, network files, files of requests, session descriptions, instances, "
            "maps, topohub names or a lab's topologies.",
        ),
    ],
    cost_field: CostField = None,
    root: Annotated[str | None, role_flag("A session description's sender.", "HOST")] = None,
    rate_mbps: Annotated[float | None, rate_flag("A session description's rate.")] = None,
    media: Media = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the batch that a session description stands for.")
    ] = False,
) -> None:
    """Validate files, and say how a map's oddities are treated."""
    from cvsap_ryu.cli.offline.check_service import check_requests, check_settings, service_kind
    from cvsap_ryu.cli.offline.sources import kind_of, print_any_name

    if as_json:
        if len(sources) > 1 or not (sources == ["-"] or service_kind(sources[0]) == _SDP):
            raise InputError("--json takes one session description")
        print(json.dumps(_described(sources[0], root, rate_mbps, media).body, indent=2))
        return
    print_any_name()
    describers: dict[str, Callable[[str], tuple[str, list[str]]]] = {
        "instance": _instance,
        "map": lambda source: _map(source, cost_field),
        "network file": _network_file,
        "lab topology": _shape,
        "settings": check_settings,
        "requests": check_requests,
        _SDP: lambda source: _description(_described(source, root, rate_mbps, media)),
    }
    faults = []
    for source in sources:
        try:
            summary, notes = describers[service_kind(source) or kind_of(source)](source)
        except InputError as error:
            faults.append(str(error))
            continue
        print(f"{source}: {summary}")
        for note in notes:
            print(f"  {note}")
    if faults:
        raise InputError("\n".join(faults))


def _summary(kind: str, **counts: int) -> str:
    return f"a valid {kind} ({', '.join(f'{name}: {n}' for name, n in counts.items())})"


def _described(source: str, root: str | None, mbps: float | None, media: str | None) -> "Described":
    from cvsap_ryu.sdp.streams import Answers, read_description

    return read_description(source, Answers(root.split(",") if root else (), mbps, media))


def _description(described: "Described") -> tuple[str, list[str]]:
    notes = ["They are a live-live pair."] if "disjoint" in described.body else []
    return _summary(_SDP, streams=len(described.body["requests"])), described.notes + notes


def _map(source: str, cost_field: str | None) -> tuple[str, list[str]]:
    from cvsap_ryu.maps import load_map

    network = load_map(source, cost_field=cost_field)
    return _summary("map", nodes=len(network.nodes), links=len(network.links)), [*network.notes]


def _network_file(source: str) -> tuple[str, list[str]]:
    from cvsap_ryu.network.network_file import load_network_file

    network = load_network_file(source)
    notes = [] if network.model_fields_set else ["It is empty, so it sets no cost and no capacity."]
    return _summary("network file", **network.counts), notes


def _shape(source: str) -> tuple[str, list[str]]:
    from cvsap_ryu.lab import load_layout

    layout = load_layout(source)
    counts = {name: len(getattr(layout, name)) for name in ("switches", "links", "hosts")}
    return _summary("lab topology", **counts), []


def _instance(source: str) -> tuple[str, list[str]]:
    from cvsap_ryu.cli.offline.instance_notes import likely_slips, read_with_notes
    from cvsap_ryu.problem import JointInstance

    instance, notes = read_with_notes(source)
    notes += likely_slips(instance)
    if isinstance(instance, JointInstance):
        kind = (
            f"pair with disjoint {instance.pairs[0].kind}" if instance.pairs else "joint instance"
        )
        counts = {
            name: len(getattr(instance, name)) for name in ("nodes", "links", "requests", "sites")
        }
        return _summary(kind, **counts), notes
    parts = ("nodes", "links", "terminals", "sites")
    counts = {name: len(getattr(instance, name)) for name in parts}
    return _summary(f"{instance.mode} instance", **counts), notes
