"""What a FILE argument holds, and the instance that it stands for."""

import contextlib
import dataclasses
import io
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Literal

from cvsap_ryu.cli.offline.instance_notes import likely_slips, read_with_notes
from cvsap_ryu.cli.offline.roles import Nodes, Roles
from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.maps import load_map
from cvsap_ryu.maps.foreign import OPENING_CHARACTERS, refuse_foreign
from cvsap_ryu.problem import Instance, JointInstance
from cvsap_ryu.problem.steinlib import is_steinlib
from cvsap_ryu.textfile import read_text

Kind = Literal["instance", "map", "network file", "lab topology"]
_KIND_BY_SUFFIX: dict[str, Kind] = {
    ".stp": "instance",
    ".gr": "instance",
    ".yaml": "network file",
    ".yml": "network file",
    ".graphml": "map",
    ".gml": "map",
    ".csv": "map",
}
_NETWORK_KEYS = {"version", "defaults", "switches", "links", "hosts", "sites"}


def print_any_name() -> None:
    """Escape what the terminal's encoding cannot show, rather than fail on it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def kind_of(source: str) -> Kind:
    if not os.path.isfile(source):
        from cvsap_ryu.lab.shapes import is_shape

        return "lab topology" if is_shape(source) else "map"
    suffix = os.path.splitext(source)[1].lower()
    with _blaming(source), contextlib.suppress(OSError), open(source, errors="replace") as file:
        refuse_foreign(file.read(OPENING_CHARACTERS), suffix)
    if kind := _KIND_BY_SUFFIX.get(suffix):
        return kind
    text = read_text(source)
    if is_steinlib(text):
        return "instance"
    if not re.match(r"\s*[{[]", text) and suffix != ".json":
        is_yaml = re.search(rf"(?im)^({'|'.join(_NETWORK_KEYS)}) *:", text[: 2**20])
        return "network file" if is_yaml else "map"
    try:
        document = parse_json(text)
        keys = {key.strip().lower() for key in document} if isinstance(document, dict) else set()
    except InputError:
        # The right reader will name the line.
        keys = set(re.findall(r'"(\w+)"\s*:', text[: 2**20].lower()))
    if "nodes" in keys and not keys & {"root", "terminals", "requests"}:
        return "map"
    is_network = (keys and keys <= _NETWORK_KEYS) or keys & {"switches", "defaults"}
    return "network file" if is_network else "instance"


def load_single(source: str, roles: Roles) -> Instance:
    """For the commands that take one request."""
    instance = load_instance(source, roles)
    if isinstance(instance, JointInstance):
        raise InputError(f"{source}: this command takes one request, and the file has a list")
    return instance


def load_instance(source: str, roles: Roles) -> Instance | JointInstance:
    """The instance file, or the network with these roles. Notes go to standard error."""
    print_any_name()
    if dataclasses.replace(roles, max_delay_ms=None) == Roles():
        try:
            instance, notes = read_with_notes(source)
            instance = _with_bound(instance, roles.max_delay_ms)
            _print_notes(source, notes + likely_slips(instance))
            return instance
        except InputError:
            if not _is_meant_as_network(source):
                raise
    if roles.rate_mbps is not None and not 0 < roles.rate_mbps < math.inf:
        raise InputError(f"--rate-mbps: {roles.rate_mbps:g} is not a number above 0")
    if (kind := kind_of(source)) == "instance":
        raise InputError(f"{source}: the role flags are for maps, and this is an instance")
    if kind == "map" and roles.network_file is None:
        return _on_map(source, roles)
    return _on_switches(source, kind, roles)


def _with_bound(
    instance: Instance | JointInstance, bound: float | None
) -> Instance | JointInstance:
    """The flag's bound replaces the file's."""
    if bound is None:
        return instance
    if isinstance(instance, Instance):
        return dataclasses.replace(instance, max_delay=bound)
    requests = (dataclasses.replace(request, max_delay=bound) for request in instance.requests)
    return dataclasses.replace(instance, requests=tuple(requests))


@contextlib.contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _is_meant_as_network(source: str) -> bool:
    if os.path.exists(source):
        # A pipe cannot be read again.
        return os.path.isfile(source) and kind_of(source) != "instance"
    try:
        return kind_of(source) == "lab topology" or bool(load_map(source))
    except InputError:
        return False


def _on_map(source: str, roles: Roles) -> Instance:
    network = load_map(source, cost_field=roles.cost_field)
    nodes = Nodes(node.name for node in network.nodes)
    with _blaming(source):
        root = roles.chosen_root(nodes)
        others = [node.name for node in network.nodes if node.name != root]
        instance = network.to_instance(
            root,
            roles.chosen_terminals(nodes, others),
            roles.chosen_sites(nodes, others),
            mode=roles.chosen_mode,
            root_capacity=roles.root_capacity,
            rate_mbps=roles.rate_mbps,
            max_delay=roles.max_delay_ms,
        )
        instance = dataclasses.replace(instance, links=tuple(map(roles.adjusted, instance.links)))
    _print_notes(network.name, network.notes)
    if roles.rate_mbps is None and any(link.capacity_mbps is not None for link in network.links):
        _print_notes(network.name, ["Bandwidths count only with --rate-mbps."])
    return instance


def _on_switches(source: str, kind: Kind, roles: Roles) -> Instance:
    from cvsap_ryu.cli.offline.switched import SwitchedNetwork
    from cvsap_ryu.lab import load_layout
    from cvsap_ryu.network.network_file import NetworkFile, load_network_file, parse_network_file

    file = source if kind == "network file" else roles.network_file
    if roles.network_file not in (None, file):
        raise InputError(f"--network-file: {source} is a network file itself")
    if roles.cost_field is not None:
        raise InputError("--cost-field is for a map's own costs, and these are a network file's")
    layout = None if kind == "network file" else load_layout(source)
    if layout is not None and file is None:
        network = parse_network_file(layout.with_every_site(), source) or NetworkFile()
    else:
        network = load_network_file(str(file))
    with _blaming(source):
        switched = SwitchedNetwork(network, layout)
        instance = switched.instance(roles)
    if kind == "map":
        _print_notes(source, [f"Its costs, capacities and delays are not used: {file} gives them."])
    _print_notes(file or source, switched.notes)
    return instance


def _print_notes(name: str, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{name}: {note}", file=sys.stderr)
