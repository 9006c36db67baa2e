"""Requests and their trees, drawn for people. Names from outside never become markup."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from rich.tree import Tree

from cvsap_ryu.client import Solution, Topology
from cvsap_ryu.problem.decimals import percent

STATE_STYLES = {"active": "green", "degraded": "yellow", "failed": "red"}
PIPED_WIDTH = 120


def make_console() -> Console:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, PIPED_WIDTH)
    return console


def plain(value: object, style: str = "") -> Text:
    """A cell's text, with nothing in it that a terminal would act on."""
    if value is None:
        return Text("-", "dim")
    if isinstance(value, int | float):
        value = f"{value:,.6f}".rstrip("0").rstrip(".")
    return Text("".join(c if c.isprintable() else "?" for c in str(value)), style)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A column whose name starts with `>` is aligned to the right."""
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in columns:
        justify = "right" if name.startswith(">") else "left"
        drawn.add_column(name.lstrip(">"), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        drawn.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    return drawn


def table_of(rows: Sequence[Mapping[str, object]], usual: Sequence[str]) -> Table:
    """The `usual` columns, and those others in which some row has anything to say."""
    columns = [name for name in rows[0] if name in usual or any(row[name] for row in rows)]
    return table(columns, ([row[name] for name in columns] for row in rows))


def node_names(topology: Topology) -> dict[str, str]:
    """What to call each switch and host."""
    names = {
        switch["id"]: switch["name"] or short_id(switch["id"]) for switch in topology["switches"]
    }
    for host in topology["hosts"]:
        names[host["ip"]] = f"{host['ip']} at {names.get(host['switch'], host['switch'])}"
    return names


def short_id(switch: str) -> str:
    """Mininet's name for a switch with a small number, and otherwise its id."""
    return f"s{int(switch, 16)}" if switch.startswith("0" * 12) else switch


def part_name(part: Mapping[str, Any], names: Mapping[str, str]) -> str:
    """Of a document that has a `link`, a `switch` or a `risk`."""
    if risk := part.get("risk"):
        return f"risk {risk}"
    if link := part.get("link"):
        return "link " + " - ".join(
            names.get(link[end], short_id(link[end]))
            + (f":{link[f'{end}_port']}" if link.get(f"{end}_port") is not None else "")
            for end in ("from", "to")
        )
    return f"switch {names.get(part['switch'], short_id(part['switch']))}"


def verdict(solution: Solution) -> Text:
    """The cost, and what is proven about it."""
    status = solution["status"]
    text = plain(status, "green" if status == "optimal" else "yellow")
    for label, value in (("cost", solution["cost"]), ("lower bound", solution["lower_bound"])):
        if value is not None:
            text.append(f", {label} ", "default").append(plain(value, "bold default"))
    gap = f", gap {percent(solution['gap'])}" if solution["gap"] else ""
    return text.append(f"{gap}, solved in {solution['seconds']:.2f} s", "default")


def virtual_tree(solution: Solution, mode: str, names: Mapping[str, str]) -> Tree | Text:
    """The virtual arborescence: one branch for each path, from the root outwards."""
    step = -1 if mode == "aggregation" else 1
    paths = [path[::step] for path in solution["paths"] or ()]
    if not paths:
        return Text("no paths", "dim")
    branches: dict[str, list[list[str]]] = defaultdict(list)
    for path in paths:
        branches[path[0]].append(path)
    ends = {path[-1] for path in paths if path[0] != path[-1]}
    root = next((start for start in branches if start not in ends), paths[0][0])
    verb = "merges" if mode == "aggregation" else "copies to"

    tree = Tree(plain(names.get(root, root), "bold").append("  root", "cyan"), guide_style="dim")
    pending = [(tree, branches.pop(root))]
    while pending:
        parent, own = pending.pop()
        for path in own:
            below = branches.pop(path[-1], [])
            label = plain(names.get(path[-1], path[-1]))
            if below:
                label.stylize("bold")
                label.append(f"  {verb} {len(below)}", "cyan")
            if passed := _passed_switches(path):
                route = ", ".join(names.get(node, node) for node in passed)
                label.append(plain(f"  via {route}", "dim"))
            pending.append((parent.add(label), below))
    return tree


def _passed_switches(path: list[str]) -> list[str]:
    """The path without its ends, where a host's name already tells its switch."""
    first, last = (2 if "." in end else 1 for end in (path[0], path[-1]))
    return path[first:-last]
