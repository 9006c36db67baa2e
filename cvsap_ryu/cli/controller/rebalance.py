"""`cvsap rebalance`."""

from typing import Annotated

import typer

from cvsap_ryu.cli.controller.connection import AsJson, Url, connect, fail, print_json

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would move.")]


def rebalance(url: Url = None, as_json: AsJson = False, dry_run: DryRun = False) -> None:
    """Even the load out: move trees to equally cheap ones on emptier links, without loss."""
    from cvsap_ryu.cli.display import make_console, node_names, table

    with connect(url) as client:
        outcome, names = client.rebalance(dry_run), node_names(client.topology())
    if as_json:
        print_json(outcome)
    else:
        moves = [
            (move["id"], " ".join(names.get(n, n) for n in _switches(move["solution"]["paths"])))
            for move in outcome["moves"]
        ]
        links = [
            (
                when,
                *(f"{names.get(link[e], link[e])}:{link[f'{e}_port']}" for e in ("from", "to")),
                link["reserved_mbps"],
                link["capacity_mbps"],
            )
            for when, link in (
                ("before", outcome["fullest_before"]),
                ("after", outcome["fullest_after"]),
            )
            if link
        ]
        console, verb = make_console(), "would move" if dry_run else "moved"
        console.print(f"{len(moves)} tree{'s' * (len(moves) != 1)} {verb}.")
        for columns, rows in (
            (("request", "now over" if not dry_run else "then over"), moves),
            (("fullest link", "from", "to", ">reserved", ">Mbit/s"), links),
        ):
            if rows:
                console.print("", table(columns, rows))
    if missed := outcome["not_moved"]:
        fail(f"these changed meanwhile, or found no room, and did not move: {' '.join(missed)}")


def _switches(paths: list[list[str]]) -> list[str]:
    """Hosts are named by their addresses."""
    return list(dict.fromkeys(node for path in paths for node in path if node.isalnum()))
