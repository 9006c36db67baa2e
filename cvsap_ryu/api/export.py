"""A live request as an instance file."""

from dataclasses import replace
from typing import Any

from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.problem import Instance


def exported(instance: Instance, network: NetworkFile) -> dict[str, Any]:
    """Nodes keep their ids, and the switches' names and positions stand beside them."""
    specs = {switch_name(spec.switch): spec for spec in network.switches}
    known = {node: specs[node] for node in instance.nodes if node in specs}
    return replace(
        instance,
        names={node: spec.name for node, spec in known.items() if spec.name},
        positions={node: spec.position for node, spec in known.items() if spec.position},
    ).to_dict()
