"""What `cvsap demo` prints."""

from rich.console import RenderableType
from rich.padding import Padding
from rich.status import Status
from rich.text import Text

from cvsap_ryu.cli.display import make_console, node_names, plain, table, verdict, virtual_tree
from cvsap_ryu.client import Topology
from cvsap_ryu.lab import Layout
from cvsap_ryu.lab.demo import (
    FULL_SIZE,
    GROUP,
    SITE_CAPACITY,
    AggregationRun,
    Demo,
    MulticastRun,
)


class Report:
    def __init__(self, layout: Layout, demo: Demo) -> None:
        self._console = make_console()
        self._layout = layout
        self._demo = demo
        self._names: dict[str, str] = {}

    def busy(self, doing: str) -> Status:
        return self._console.status(doing)

    def network(self, topology: Topology, seconds: float) -> None:
        self._names = node_names(topology)
        self._section(
            self._layout.name,
            f"{len(topology['switches'])} switches and {len(topology['links']) // 2} links, "
            f"found by the controller {seconds:.1f} s after the start.\n"
            f"A site costs {self._demo.site_cost} and serves up to {SITE_CAPACITY} paths.",
        )

    def multicast(self, run: MulticastRun) -> None:
        receivers = [
            (self._names[host], got.received, got.lost, got.duplicated, got.altered, _ok(got.exact))
            for host, got in run.receptions.items()
        ]
        used = [*run.paid_for, *(pair for pair in run.counted if pair not in run.paid_for)]
        links: list[tuple[object, ...]] = [
            (
                f"{self._names[a]} > {self._names[b]}",
                run.counted[a, b],
                run.paid_for[a, b],
                run.by_unicast[a, b],
                _ok(run.counted[a, b] == run.paid_for[a, b]),
            )
            for a, b in used
        ]
        if elsewhere := [n for pair, n in run.by_unicast.items() if pair not in used]:
            links.append((plain(f"{len(elsewhere)} other links", "dim"), 0, 0, sum(elsewhere), ""))
        totals = (run.counted.total(), run.paid_for.total(), run.by_unicast.total())
        links.append(tuple(plain(cell, "bold") for cell in ("all links", *totals, "")))
        self._section(
            f"Multicast from {self._names[self._demo.root]} to {GROUP}",
            Text.assemble(
                verdict(run.solution), "; unicast costs ", plain(run.unicast_cost, "bold")
            ),
            virtual_tree(run.solution, "multicast", self._names),
            f"{run.sent} UDP packets of {FULL_SIZE} bytes with TTL 1, read at joined sockets:",
            table(("receiver", ">received", ">lost", ">duplicated", ">altered", ""), receivers),
            table(
                ("packets on the link", ">counted", ">the tree's use", ">unicast needs", ""), links
            ),
        )

    def aggregation(self, direct: AggregationRun, merged: AggregationRun) -> None:
        runs = {"without agents": direct, "with agents": merged}
        rows = [
            (name, run.sent.total(), run.packets_at_root, run.totals.total(), _ok(run.exact))
            for name, run in runs.items()
        ]
        self._section(
            f"Aggregation of StatsD counters to {self._names[self._demo.root]}",
            verdict(merged.solution),
            virtual_tree(merged.solution, "aggregation", self._names),
            table(("", ">packets sent", ">packets at the root", ">total at the root", ""), rows),
        )

    def success(self, seconds: float) -> None:
        done = f" The lab is gone again after {seconds:.1f} s. Next: cvsap lab grid:3x3"
        self._console.print(Text.assemble(("Delivery was exact.", "bold green"), done))

    def _section(self, title: str, *parts: RenderableType) -> None:
        self._console.print(plain(title, "bold cyan"), end="\n\n")
        for part in parts:
            self._console.print(Padding(part, (0, 0, 0, 2), expand=False))
            self._console.line()


def _ok(exact: bool) -> Text:
    return Text("exact", "green") if exact else Text("WRONG", "bold red")
