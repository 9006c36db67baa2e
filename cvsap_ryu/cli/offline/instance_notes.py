"""What is valid in an instance file, and probably not meant."""

import warnings
from collections import defaultdict

from cvsap_ryu.errors import InputWarning
from cvsap_ryu.maps.records import some, tidy
from cvsap_ryu.problem import Instance, JointInstance, Node, read_instance


def read_with_notes(source: str) -> tuple[Instance | JointInstance, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        instance = read_instance(source)
    notes = (str(each.message) for each in caught if each.category is InputWarning)
    return instance, list(dict.fromkeys(notes))


def likely_slips(instance: Instance | JointInstance) -> list[str]:
    """A mistyped name shows as a node that no link touches, or as two that are nearly alike."""
    linked = {end for link in instance.links for end in (link.tail, link.head)}
    requests = getattr(instance, "requests", [instance])
    roles = {
        "root": [request.root for request in requests],
        "terminals": [node for request in requests for node in request.terminals],
        "sites": [site.node for site in instance.sites],
    }
    notes = [
        f"{role}: no link touches {some(map(repr, lonely))}."
        for role, nodes in roles.items()
        if (lonely := [node for node in nodes if node not in linked])
    ]
    spellings: defaultdict[str, list[Node]] = defaultdict(list)
    for node in instance.nodes:
        spellings[tidy(str(node)).casefold()].append(node)
    if alike := [" and ".join(map(repr, nodes)) for nodes in spellings.values() if nodes[1:]]:
        notes.append(
            f"Names that differ only in case, blanks or quotes are different nodes: {some(alike)}."
        )
    is_bounded = any(request.max_delay is not None for request in requests)
    if is_bounded and not any(link.delay for link in instance.links):
        notes.append("max_delay: no link has a delay, so every tree keeps the bound.")
    return notes
