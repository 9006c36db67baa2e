"""Drawing with matplotlib. One unit of the axes is one point, so sizes and gaps are exact."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from cvsap_ryu.drawing.layout import Point, place_labels, place_nodes
from cvsap_ryu.drawing.style import INK, LINK, MUTED, ROOT_COLOUR, SITE_COLOURS, rendered, styled
from cvsap_ryu.problem import Instance, JointInstance, JointResult, Node, Result
from cvsap_ryu.problem.decimals import percent

_WIDTH, _HEIGHT, _MARGIN = 720.0, 520.0, 36.0
_MOST_LABELS = 80
_LONGEST_LABEL = 32


def draw(
    instance: Instance | JointInstance, result: Result | JointResult, title: str, file_format: str
) -> bytes:
    """The picture in one of `FORMATS`.

    A path has the colour of the root or site that it serves, or among several trees, of its tree.
    """
    with styled():
        picture = _Picture(instance, result)
        picture.draw_links()
        ink = picture.draw_paths()
        picture.draw_nodes()
        picture.draw_labels(ink)
        picture.draw_captions(title)
        return rendered(picture.figure, file_format)


class _Picture:
    def __init__(self, instance: Instance | JointInstance, result: Result | JointResult) -> None:
        self.instance, self.result = instance, result
        requests = instance.requests if isinstance(instance, JointInstance) else (instance,)
        self.trees = result.trees if isinstance(result, JointResult) else (result,)
        self.roots = list(dict.fromkeys(request.root for request in requests))
        self.terminals = list(dict.fromkeys(node for r in requests for node in r.terminals))
        self.active = list(dict.fromkeys(site for tree in self.trees for site in tree.active_sites))
        crowd = len(instance.nodes)
        canvas = float(np.interp(crowd, (4, 15, 60, 200), (0.45, 1, 1, 1.4)))
        self.places = place_nodes(instance, canvas * _WIDTH, canvas * _HEIGHT)
        self.scale = min(1.0, max(0.4, math.sqrt(120 / crowd)))
        self.colours = dict.fromkeys(self.roots, ROOT_COLOUR)
        self._colour_sites()
        self.width, self.height = np.max(list(self.places.values()), axis=0)
        size = (self.width + 2 * _MARGIN) / 72, (self.height + 2 * _MARGIN) / 72
        self.figure = Figure(figsize=size)
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_xlim(-_MARGIN, self.width + _MARGIN)
        self.axes.set_ylim(-_MARGIN, self.height + _MARGIN)
        self.axes.set_axis_off()
        self.legend: list[Line2D] = []

    def _colour_sites(self) -> None:
        """Each site takes the colour whose other users are farthest away."""
        for site in self.active:
            nearest = dict.fromkeys(SITE_COLOURS, math.inf)
            for other, colour in self.colours.items():
                if colour in nearest:
                    distance = math.dist(self.places[site], self.places[other])
                    nearest[colour] = min(nearest[colour], distance)
            is_single = isinstance(self.instance, Instance)
            self.colours[site] = max(nearest, key=nearest.__getitem__) if is_single else MUTED

    def _colour_of(self, tree: int, path: tuple[Node, ...]) -> str:
        if isinstance(self.instance, JointInstance):
            return SITE_COLOURS[tree % len(SITE_COLOURS)]
        return self.colours[path[-1 if self.instance.mode == "aggregation" else 0]]

    def draw_links(self) -> None:
        lines = [(self.places[link.tail], self.places[link.head]) for link in self.instance.links]
        self.axes.add_collection(LineCollection(lines, colors=LINK, linewidths=self.scale))

    def draw_paths(self) -> Point:
        """Paths that share a link lie side by side. Returns points along them."""
        order = {node: index for index, node in enumerate(self.places)}
        paths = [(number, path) for number, tree in enumerate(self.trees) for path in tree.paths]
        copies = Counter(frozenset(hop) for _, path in paths for hop in pairwise(path))
        drawn: Counter[frozenset[Node]] = Counter()
        lines, heads, colours = [], [], []
        for number, path in paths:
            for tail, head in pairwise(path):
                link, start, end = frozenset((tail, head)), self.places[tail], self.places[head]
                length = math.dist(start, end)
                along = (end - start) / (length or 1)
                across = np.array([-along[1], along[0]])
                lane = drawn[link] - (copies[link] - 1) / 2
                drawn[link] += 1
                pitch = self.scale * min(4.5, 18 / copies[link])
                shift = across * lane * pitch * (1 if order[tail] < order[head] else -1)
                lines.append((start + shift, end + shift))
                size = self.scale * min(4.5, length / 5)
                tip = (start + end) / 2 + shift + along * size
                back = tip - 2 * size * along
                heads.append([tip, back + 0.8 * size * across, back - 0.8 * size * across])
                colours.append(self._colour_of(number, path))
        width = 2.2 * self.scale
        self.axes.add_collection(
            LineCollection(
                lines, colors=colours, linewidths=width, capstyle="round", zorder=2, gid="streams"
            )
        )
        self.axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0, zorder=2))
        samples = [np.linspace(*line, 2 + int(math.dist(*line) / 4)) for line in lines]
        # A covered node is worse than a covered piece of line.
        return np.vstack([*[list(self.places.values())] * 4, *samples])

    def draw_nodes(self) -> None:
        sites = {site.node for site in self.instance.sites}
        plain = set(self.places) - {*self.roots, *self.terminals, *self.active}
        others = [node for node in self.places if node in plain]
        self._mark("other node", [n for n in others if n not in sites], "o", 4, "#aab3bc", "none")
        self._mark("idle site", [n for n in others if n in sites], "s", 5.5, "white", "#97a1ab")
        sample = self.colours[self.active[0]] if self.active else "none"
        self._mark("active site", self.active, "s", 14, sample, "white", own_colours=True)
        self._mark("terminal", self.terminals, "o", 9, INK, "white")
        self._mark("root", self.roots, "*", 24 / math.sqrt(self.scale), ROOT_COLOUR, "white")

    def _mark(
        self,
        role: str,
        nodes: list[Node],
        marker: str,
        size: float,
        face: str,
        edge: str,
        own_colours: bool = False,
    ) -> None:
        if not nodes:
            return
        x, y = np.array([self.places[node] for node in nodes]).T
        self.axes.scatter(
            x,
            y,
            s=(size * self.scale) ** 2,
            marker=marker,
            c=[self.colours[node] for node in nodes] if own_colours else face,
            edgecolors=edge,
            linewidths=self.scale,
            zorder=3 + len(self.legend),
        )
        sample = Line2D([], [], marker=marker, ms=min(size, 15), mfc=face, mec=edge, ls="")
        sample.set_label(role)
        self.legend.insert(0, sample)

    def draw_labels(self, ink: Point) -> None:
        instance = self.instance
        roles = dict.fromkeys([*self.roots, *self.terminals, *self.active])
        named = next(
            nodes
            for nodes in ({**roles, **self.places}, roles, dict.fromkeys(self.roots[:_MOST_LABELS]))
            if len(nodes) <= _MOST_LABELS
        )
        texts = {}
        for node in named:
            name = "".join(
                c if c.isprintable() else " " for c in instance.names.get(node, str(node))
            )
            texts[node] = self.axes.text(
                0,
                0,
                name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…",
                fontsize=(9.5 if node in roles else 8) * max(self.scale, 0.8),
                fontweight="bold" if node in roles else "normal",
                color=INK if node in roles else MUTED,
                ha="center",
                va="center",
                zorder=10,
                bbox={"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.7},
            )
        sizes = {}
        for node, text in texts.items():
            font = text.get_fontproperties()
            width = text_to_path.get_text_width_height_descent(text.get_text(), font, False)[0]
            sizes[node] = np.array([width + 2, 1.15 * font.get_size()])
        gaps = {node: self.scale * (10 if node in self.colours else 6) for node in named}
        centres = place_labels(sizes, self.places, gaps, ink)
        for node, text in texts.items():
            if node in centres:
                text.set_position((centres[node][0], centres[node][1]))
            else:
                text.remove()

    def draw_captions(self, title: str) -> None:
        top = self.height + _MARGIN
        self.axes.text(-_MARGIN, top + 22, title, fontsize=15, fontweight="bold", color=INK)
        self.axes.text(-_MARGIN, top + 4, self._summary(), fontsize=10.5, color=MUTED)
        streams = ["one stream"] if any(tree.paths for tree in self.trees) else []
        if 1 < len(self.trees) <= len(SITE_COLOURS):
            streams = [f"request {number + 1}" for number in range(len(self.trees))]
        for label, colour in zip(streams, SITE_COLOURS, strict=False):
            self.legend.append(Line2D([], [], color=colour, lw=2.2, label=label))
        self.axes.legend(
            handles=self.legend,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            ncols=min(len(self.legend), 7),
            frameon=False,
            fontsize=9.5,
            handletextpad=0.4,
            borderpad=0,
            borderaxespad=0,
        )

    def _summary(self) -> str:
        result = self.result
        if isinstance(self.instance, JointInstance):
            parts = [f"requests: {len(self.instance.requests)}"]
            parts += [f"disjoint {pair.kind}" for pair in self.instance.pairs[:1]]
        else:
            parts = [self.instance.mode, f"terminals: {len(self.terminals)}"]
        if result.cost is None:
            reason = f" ({result.reason:.100})" if result.reason else ""
            parts.append(f"no tree: {result.status}{reason}")
        else:
            gap = "not proven optimal" if result.gap is None else f"gap: {percent(result.gap)}"
            parts += [f"active sites: {len(self.active)}", f"cost: {result.cost:,.10g}"]
            if delay := max((tree.delay or 0 for tree in self.trees), default=0):
                parts.append(f"delay: {delay:.4g}")
            parts.append("optimal" if result.status == "optimal" else gap)
        return "  ·  ".join(parts)
