"""Layouts by name: built-in shapes, topohub maps and map files."""

import itertools
import math
import os
import re
from collections.abc import Callable

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.layout import Layout, Link, Switch

MAX_SWITCHES = 1000


def is_shape(source: str) -> bool:
    return _shape_name(source) in _SHAPES and not os.path.isfile(source)


def _shape_name(source: str) -> str:
    return source.lower().partition(":")[0].replace("-", "").replace("_", "")


def load_layout(source: str, *, cost_field: str | None = None) -> Layout:
    """A shape such as `grid:4x4`, a topohub name such as `topozoo/Abilene`, or a map file."""
    if not is_shape(source):
        return _from_map(source, cost_field)
    if cost_field is not None:
        raise InputError(f"{source} is no map, so its links have no field {cost_field!r}")
    name, (_, colon, size) = _shape_name(source), source.lower().partition(":")
    build, default = _SHAPES[name]
    size = size if colon else default
    numbers = size.split("x")
    if len(numbers) == 1 and name == "grid":
        numbers *= 2
    if len(numbers) != len(default.split("x")) or not all(
        re.fullmatch("[1-9][0-9]{0,3}", number) for number in numbers
    ):
        raise InputError(f"{source!r} has no valid size; write it like {name}:{default}")
    return build(*map(int, numbers))


def _check_size(switches: int) -> None:
    if switches > MAX_SWITCHES:
        raise InputError(f"a lab holds at most {MAX_SWITCHES} switches")


def _with_a_host_each(name: str, switches: list[Switch], links: list[Link]) -> Layout:
    return Layout(name, tuple(switches), tuple(links), tuple(range(1, len(switches) + 1)))


def _grid(rows: int, columns: int) -> Layout:
    count = rows * columns
    _check_size(count)
    switches = [Switch(position=(x, -y)) for y in range(rows) for x in range(columns)]
    across = [Link(number, number + 1) for number in range(1, count) if number % columns]
    down = [Link(number, number + columns) for number in range(1, count - columns + 1)]
    return _with_a_host_each(f"grid:{rows}x{columns}", switches, across + down)


def _line(count: int) -> Layout:
    row = _grid(1, count)
    return Layout(f"line:{count}", row.switches, row.links, row.hosts)


def _ring(count: int) -> Layout:
    _check_size(count)
    if count < 3:
        raise InputError("a ring needs at least 3 switches")
    angles = [2 * math.pi * index / count for index in range(count)]
    switches = [Switch(position=(round(math.sin(a), 4), round(math.cos(a), 4))) for a in angles]
    links = [Link(number, number % count + 1) for number in range(1, count + 1)]
    return _with_a_host_each(f"ring:{count}", switches, links)


def _row(count: int, height: int, name: str | None = None) -> list[Switch]:
    """Switches spread evenly over a width of 8."""
    return [
        Switch(name and f"{name}{index + 1}", (round(8 * (index + 0.5) / count, 4), height))
        for index in range(count)
    ]


def _tree(depth: int, fanout: int) -> Layout:
    switches: list[Switch] = []
    for level in range(depth):
        _check_size(len(switches) + fanout**level)
        switches += _row(fanout**level, -level)
    links = [Link((child - 2) // fanout + 1, child) for child in range(2, len(switches) + 1)]
    return _with_a_host_each(f"tree:{depth}x{fanout}", switches, links)


def _fat_tree(pods: int) -> Layout:
    """Al-Fares et al.'s fat tree. Edge switches come first, and only they have hosts."""
    if pods % 2:
        raise InputError("a fat tree needs an even number of pods")
    half = pods // 2
    edges = pods * half
    _check_size(2 * edges + half**2)
    switches = _row(edges, 0, "edge") + _row(edges, 2, "agg") + _row(half**2, 4, "core")
    links = []
    for pod, upper, other in itertools.product(range(pods), range(half), range(half)):
        aggregation = edges + pod * half + upper + 1
        links.append(Link(pod * half + other + 1, aggregation))
        links.append(Link(aggregation, 2 * edges + upper * half + other + 1))
    hosts = tuple(edge for edge in range(1, edges + 1) for _ in range(half))
    return Layout(f"fattree:{pods}", tuple(switches), tuple(links), hosts)


def _from_map(source: str, cost_field: str | None) -> Layout:
    from cvsap_ryu.maps import load_map

    network = load_map(source, cost_field=cost_field)
    _check_size(len(network.nodes))
    numbers = {node.name: number for number, node in enumerate(network.nodes, 1)}
    return Layout(
        network.name,
        tuple(Switch(node.name, node.position) for node in network.nodes),
        tuple(
            Link(numbers[link.a], numbers[link.b], link.cost, link.capacity_mbps, link.delay_ms)
            for link in network.links
        ),
        tuple(numbers.values()),
        tuple(network.notes),
    )


_SHAPES: dict[str, tuple[Callable[..., Layout], str]] = {
    "grid": (_grid, "3x3"),
    "fattree": (_fat_tree, "4"),
    "ring": (_ring, "6"),
    "line": (_line, "4"),
    "tree": (_tree, "3x2"),
}
