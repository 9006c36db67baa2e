"""What `cvsap request` prints for people."""

from collections.abc import Iterable, Mapping
from itertools import starmap
from typing import Any

from rich.table import Table
from rich.text import Text

from cvsap_ryu.cli.display import STATE_STYLES, make_console, plain, table, verdict, virtual_tree
from cvsap_ryu.client import Plan, Request


def print_list(requests: Iterable[Request]) -> None:
    rows = [
        (
            request["id"],
            _state(request),
            request["mode"],
            request["root"],
            _target(request),
            len(request["terminals"]),
            _cost(request),
        )
        for request in requests
    ]
    columns = ("id", "state", "mode", "root", "to", ">terminals", ">cost")
    make_console().print(table(columns, rows) if rows else "There are no requests.")


def print_request(request: Request, names: Mapping[str, str]) -> None:
    unprotected = [
        " > ".join(names.get(link[end], link[end]) for end in ("from", "to"))
        for link in request["unprotected_links"]
    ]
    packets = request["packets"]
    delivered = [f"{count} to {host}" for host, count in packets["delivered"].items()]
    facts = {
        "request": request["id"],
        "state": _state(request),
        request["mode"]: f"{_target(request)}, root {request['root']}",
        "terminals": ", ".join(request["terminals"]) or "none",
        "unprotected": ", ".join(unprotected),
        "repairs": request["repairs"],
        "packets": packets["entered"] and ", ".join([f"{packets['entered']} in", *delivered]),
        "agents": "; ".join(starmap(_agent, request.get("agents", {}).items())),
        "traffic": {True: "flowing", False: "none lately", None: ""}[request.get("flowing")],
        "unmetered": ", ".join(names.get(id, id) for id in request.get("unmetered_switches", ())),
    }
    _print_outcome(facts, request, request["mode"], names)


def _agent(host: str, counts: Mapping[str, Any] | None) -> str:
    if counts is None:
        return f"{host}: no report"
    return (
        "{host}: {received} in, {sent} out, {dropped} dropped, "
        "{passed_on} passed on, {timed_out} timed out"
    ).format(host=host, **counts)


def print_plan(plan: Plan, mode: str, names: Mapping[str, str]) -> None:
    _print_outcome({}, plan, mode, names)
    if plan["comparison"]:
        timed = any(rival.get("delay") for rival in plan["comparison"])
        rows = [
            (
                rival["name"],
                rival["cost"],
                *[rival.get("delay")] * timed,
                "yes" if rival["fits"] else "no",
                "; ".join(rival["violations"]),
            )
            for rival in plan["comparison"]
        ]
        headings = ("tree", ">cost", *[">delay, ms"] * timed, "fits", "breaks")
        make_console().print("", table(headings, rows))


def summary(request: Request) -> Text:
    """One line, which changes when anything but the counters does."""
    line = Text.assemble(_state(request), f"  terminals {len(request['terminals'])}")
    line.append("  cost ").append(plain(_cost(request))).append(f"  repairs {request['repairs']}")
    return line.append(plain(f"  {request['reason']}")) if request["reason"] else line


def _print_outcome(
    facts: Mapping[str, object], outcome: Request | Plan, mode: str, names: Mapping[str, str]
) -> None:
    solution, entries = outcome["solution"], outcome["entries"]
    warnings: Any = outcome.get("warnings", ())  # an older controller has none
    rows = {
        **facts,
        "reason": outcome["reason"],
        "warning": Text("\n").join(plain(line, "yellow") for line in warnings),
        "unreachable": ", ".join(outcome["unreachable"]),
        "tree": solution and verdict(solution),
        "entries": entries["flows"] and f"flows {entries['flows']}, groups {entries['groups']}",
    }
    grid = Table.grid(padding=(0, 2))
    for label, value in rows.items():
        if value:
            grid.add_row(plain(label, "dim"), value if isinstance(value, Text) else plain(value))
    console = make_console()
    console.print(grid)
    if solution and solution["paths"]:
        console.print("", virtual_tree(solution, mode, names))


def _state(request: Request) -> Text:
    state = plain(request["state"], STATE_STYLES.get(request["state"], ""))
    return state.append(" (improving)", "dim") if request["improving"] else state


def _cost(request: Request) -> float | None:
    return request["solution"]["cost"] if request["solution"] else None


def _target(request: Mapping[str, Any]) -> str:
    if request["mode"] == "multicast":
        return str(request["group"])
    return f"{request['function']} on port {request['port']}"
