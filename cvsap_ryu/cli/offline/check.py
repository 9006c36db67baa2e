"""`cvsap check`."""

from collections.abc import Callable
from typing import Annotated

import typer

from cvsap_ryu.cli.flags import CostField
from cvsap_ryu.errors import InputError


def check(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Instances, network files, maps, topohub names or a lab's topologies.",
        ),
    ],
    cost_field: CostField = None,
) -> None:
    """Validate files, and say how a map's oddities are treated."""
    from cvsap_ryu.cli.offline.sources import kind_of, print_any_name

    print_any_name()
    describers: dict[str, Callable[[str], tuple[str, list[str]]]] = {
        "instance": _instance,
        "map": lambda source: _map(source, cost_field),
        "network file": _network_file,
        "lab topology": _shape,
    }
    faults = []
    for source in sources:
        try:
            summary, notes = describers[kind_of(source)](source)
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
