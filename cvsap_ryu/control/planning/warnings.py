"""What a request names that the network does not have."""

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.network.topology import switch_name


def warnings(inventory: Inventory, spec: Spec) -> list[str]:
    topology, found = inventory.topology, []
    for site in spec.sites or ():
        if site.switch not in topology.switches:
            found.append(f"sites: switch {switch_name(site.switch)} is not connected")
        elif site.host and not inventory.has_agent(site.host):
            found.append(f"sites: no agent runs on {site.host}")
    for switch in spec.avoid.switches if spec.avoid else ():
        if switch not in topology.switches:
            found.append(f"avoid: switch {switch_name(switch)} is not connected")
    for link in spec.avoid.links if spec.avoid else ():
        hops = topology.hops_from(link.source) if link.source in topology.switches else ()
        if not any(map(link.matches, hops)):
            ends = switch_name(link.source), switch_name(link.target)
            found.append(f"avoid: no link is up between {ends[0]} and {ends[1]}")
    return found
