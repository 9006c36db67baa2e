"""Where the nodes and their labels go."""

import math
from collections import Counter
from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.problem import Instance, JointInstance, Node

Point = NDArray[np.float64]
_LARGEST_FOR_STRESS_LAYOUT = 400
_SAME_SPOT = 3.0
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8))


def place_nodes(
    instance: Instance | JointInstance, width: float, height: float
) -> dict[Node, Point]:
    """Positions that fit the box, by the instance's coordinates as far as it has them."""
    graph = nx.Graph()
    graph.add_nodes_from(instance.nodes)
    graph.add_edges_from(link[:2] for link in instance.links)
    known = {n: np.array(xy, dtype=float) for n, xy in instance.positions.items() if n in graph}
    if len({tuple(xy) for xy in known.values()}) < max(2, len(graph) / 4):
        known = _by_structure(graph)
    spacing = min(30.0, width / math.sqrt(len(graph)) / 3)
    places = _apart(_fit(known, width, height), spacing / 2)
    _place_by_neighbours(graph, places, spacing)
    return _fit(places, width, height)


def _apart(places: Mapping[Node, Point], spacing: float) -> dict[Node, Point]:
    """Nodes on one spot spread around it, like the seeds of a sunflower."""
    crowds: Counter[tuple[float, ...]] = Counter()
    spread = {}
    for node, point in places.items():
        rank = crowds[spot := tuple(point // _SAME_SPOT)]
        crowds[spot] += 1
        turn = rank * _GOLDEN_ANGLE
        spread[node] = point + spacing * math.sqrt(rank) * np.array([np.cos(turn), np.sin(turn)])
    return spread


def _by_structure(graph: nx.Graph) -> dict[Node, Point]:
    # Each further component hangs from the first by an invisible link.
    joined = nx.convert_node_labels_to_integers(graph)
    joined.add_edges_from((0, min(part)) for part in list(nx.connected_components(joined))[1:])
    if len(joined) <= _LARGEST_FOR_STRESS_LAYOUT:
        layout = nx.kamada_kawai_layout(joined)
        points = np.array([layout[index] for index in range(len(graph))])
    else:
        # Hop counts from a few nodes, seen along their principal axes, unfold a graph quickly.
        pivots = range(0, len(joined), len(joined) // 40)
        hops = [nx.single_source_shortest_path_length(joined, pivot) for pivot in pivots]
        points = np.array([[row[index] for row in hops] for index in range(len(graph))], float)
    points -= points.mean(axis=0)
    axes = np.linalg.eigh(points.T @ points)[1][:, :-3:-1]
    return dict(zip(graph, points @ axes, strict=True))


def _place_by_neighbours(graph: nx.Graph, places: dict[Node, Point], spacing: float) -> None:
    """Put each node that has no place amid its placed neighbours, clear of the other nodes."""
    pending = [node for node in graph if node not in places]
    turns = np.linspace(0, 2 * math.pi, 16, endpoint=False)
    ring = spacing * np.column_stack([np.cos(turns), np.sin(turns)])
    offsets = np.vstack([[0, 0], ring, 1.7 * ring, 2.4 * ring])
    while pending:
        for node in [n for n in pending if any(m in places for m in graph[n])] or pending[:1]:
            taken = np.array(list(places.values()))
            anchors = [places[m] for m in graph[node] if m in places] or [taken.min(axis=0)]
            candidates = np.mean(anchors, axis=0) + offsets
            room = np.linalg.norm(candidates[:, None] - taken, axis=2).min(axis=1)
            places[node] = candidates[np.minimum(room, 0.6 * spacing).argmax()]
        pending = [node for node in pending if node not in places]


def _fit(places: Mapping[Node, Point], width: float, height: float) -> dict[Node, Point]:
    points = np.array(list(places.values()))
    points -= points.min(axis=0)
    stretch = max(points[:, 0].max() / width, points[:, 1].max() / height)
    return dict(zip(places, points / (stretch or 1), strict=True))


def place_labels(
    sizes: Mapping[Node, Point],
    places: Mapping[Node, Point],
    gaps: Mapping[Node, float],
    ink: Point,
) -> dict[Node, Point]:
    """The centres of the labels, in order of importance. One that would cover another is left out.

    `ink` holds points that labels should rather not cover.
    """
    centres: dict[Node, Point] = {}
    for node, size in sizes.items():
        candidates = places[node] + np.array(_DIRECTIONS) * (size / 2 + gaps[node])
        covered = (abs(candidates[:, None] - ink) < size / 2 + 2).all(axis=2).sum(axis=1)
        for centre in candidates[np.argsort(covered, kind="stable")]:
            if not any((abs(centre - c) < (size + sizes[n]) / 2).all() for n, c in centres.items()):
                centres[node] = centre
                break
    return centres
