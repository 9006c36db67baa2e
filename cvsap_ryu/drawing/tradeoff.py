"""A chart of cost against the delay bound."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from cvsap_ryu.drawing.style import INK, LINK, MUTED, SITE_COLOURS, rendered, styled
from cvsap_ryu.problem import Result


def draw_tradeoff(points: Sequence[tuple[float, Result]], title: str, file_format: str) -> bytes:
    """`points` are bounds, from tight to loose, each with its result."""
    found = [(bound, result) for bound, result in points if result.has_tree]
    # A tree serves every bound from its own delay on.
    trees = sorted({(result.delay or 0, result.cost or 0) for _, result in found})
    steps = [tree for at, tree in enumerate(trees) if all(tree[1] < cost for _, cost in trees[:at])]
    with styled():
        figure = Figure(figsize=(7.5, 4.5))
        axes = figure.add_subplot()
        axes.step(
            *zip(*steps, strict=True),
            "o-",
            where="post",
            color=SITE_COLOURS[0],
            label="cheapest tree found",
        )
        if unproven := [(b, r.lower_bound) for b, r in found if r.gap and r.lower_bound]:
            axes.plot(*zip(*unproven, strict=True), "^", color=MUTED, label="lower bound")
            axes.legend(frameon=False)
        axes.set_title(title, loc="left", fontsize=15, fontweight="bold", color=INK)
        axes.set(xlabel="delay bound", ylabel="cost")
        axes.grid(color=LINK, linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
        return rendered(figure, file_format)
