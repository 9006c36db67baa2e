"""Drawing with matplotlib. One unit of the axes is one point, so sizes and gaps are exact."""

import io
import math
import warnings
from collections import Counter
from itertools import pairwise

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from cvsap_ryu.drawing.layout import Point, place_labels, place_nodes
from cvsap_ryu.problem import Instance, Node, Result

FORMATS = ("svg", "png", "pdf")
_WIDTH, _HEIGHT, _MARGIN = 720.0, 520.0, 36.0
_INK, _MUTED, _LINK = "#1f2933", "#6b7682", "#d3d9df"
# Paul Tol's vibrant and muted schemes, which colour-blind readers tell apart.
_SITE_COLOURS = ("#0077bb", "#ee7733", "#009988", "#aa3377", "#999933", "#33bbee", "#332288")
_ROOT_COLOUR = "#cc3311"
_MOST_LABELS = 80
_LONGEST_LABEL = 32
# Names are text: `$` starts no formula, and an SVG keeps them searchable.
_STYLE = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "cvsap"}


def draw(instance: Instance, result: Result, title: str, file_format: str) -> bytes:
    """The picture in one of `FORMATS`. Each path has the colour of the root or site it serves."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture = _Picture(instance, result)
        picture.draw_links()
        ink = picture.draw_paths()
        picture.draw_nodes()
        picture.draw_labels(ink)
        picture.draw_captions(title)
        content = io.BytesIO()
        picture.figure.savefig(
            content,
            format=file_format,
            dpi=144,
            bbox_inches="tight",
            pad_inches=0.25,
            metadata={"Date": None} if file_format == "svg" else None,
        )
    return content.getvalue()


class _Picture:
    def __init__(self, instance: Instance, result: Result) -> None:
        self.instance, self.result = instance, result
        crowd = len(instance.nodes)
        canvas = float(np.interp(crowd, (4, 15, 60, 200), (0.45, 1, 1, 1.4)))
        self.places = place_nodes(instance, canvas * _WIDTH, canvas * _HEIGHT)
        self.scale = min(1.0, max(0.4, math.sqrt(120 / crowd)))
        self.colours = {instance.root: _ROOT_COLOUR}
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
        for site in self.result.active_sites:
            nearest = dict.fromkeys(_SITE_COLOURS, math.inf)
            for other, colour in self.colours.items():
                if colour in nearest:
                    distance = math.dist(self.places[site], self.places[other])
                    nearest[colour] = min(nearest[colour], distance)
            self.colours[site] = max(nearest, key=nearest.__getitem__)

    def draw_links(self) -> None:
        lines = [(self.places[link.tail], self.places[link.head]) for link in self.instance.links]
        self.axes.add_collection(LineCollection(lines, colors=_LINK, linewidths=self.scale))

    def draw_paths(self) -> Point:
        """Paths that share a link lie side by side. Returns points along them."""
        order = {node: index for index, node in enumerate(self.places)}
        paths = self.result.paths
        copies = Counter(frozenset(hop) for path in paths for hop in pairwise(path))
        drawn: Counter[frozenset[Node]] = Counter()
        lines, heads, colours = [], [], []
        for path in paths:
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
                colours.append(self.colours[path[-1 if self.instance.mode == "aggregation" else 0]])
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
        instance, active = self.instance, list(self.result.active_sites)
        sites = {site.node for site in instance.sites}
        plain = set(self.places) - {instance.root, *instance.terminals, *active}
        others = [node for node in self.places if node in plain]
        self._mark("other node", [n for n in others if n not in sites], "o", 4, "#aab3bc", "none")
        self._mark("idle site", [n for n in others if n in sites], "s", 5.5, "white", "#97a1ab")
        self._mark("active site", active, "s", 14, _SITE_COLOURS[0], "white", own_colours=True)
        self._mark("terminal", list(instance.terminals), "o", 9, _INK, "white")
        self._mark("root", [instance.root], "*", 24 / math.sqrt(self.scale), _ROOT_COLOUR, "white")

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
        roles = dict.fromkeys([instance.root, *instance.terminals, *self.result.active_sites])
        named = next(
            nodes
            for nodes in ({**roles, **self.places}, roles, {instance.root: None})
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
                color=_INK if node in roles else _MUTED,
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
        self.axes.text(-_MARGIN, top + 22, title, fontsize=15, fontweight="bold", color=_INK)
        self.axes.text(-_MARGIN, top + 4, self._summary(), fontsize=10.5, color=_MUTED)
        if self.result.paths:
            self.legend.append(Line2D([], [], color=_SITE_COLOURS[0], lw=2.2, label="one stream"))
        self.axes.legend(
            handles=self.legend,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            ncols=len(self.legend),
            frameon=False,
            fontsize=9.5,
            handletextpad=0.4,
            borderpad=0,
            borderaxespad=0,
        )

    def _summary(self) -> str:
        result = self.result
        parts = [self.instance.mode, f"terminals: {len(self.instance.terminals)}"]
        if result.cost is None:
            reason = f" ({result.reason:.100})" if result.reason else ""
            parts.append(f"no tree: {result.status}{reason}")
        else:
            gap = "not proven optimal" if result.gap is None else f"gap: {result.gap:.2%}"
            parts += [f"active sites: {len(result.active_sites)}", f"cost: {result.cost:,.10g}"]
            parts.append("optimal" if result.status == "optimal" else gap)
        return "  ·  ".join(parts)
