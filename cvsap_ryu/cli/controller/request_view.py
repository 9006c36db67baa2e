"""What `cvsap request` prints for people."""

from collections.abc import Iterable, Mapping
from itertools import starmap
from typing import Any

from rich.table import Table
from rich.text import Text

from cvsap_ryu.cli.display import (
    STATE_STYLES,
    make_console,
    part_name,
    plain,
    table,
    table_of,
    verdict,
    virtual_tree,
)
from cvsap_ryu.client import Batch, Plan, Request


def print_list(requests: Iterable[Request]) -> None:
    usual = ("id", "state", "mode", "root", "to", ">terminals", ">cost")
    rows = [
        {
            "id": request["id"],
            "name": request.get("name"),
            "state": _state(request),
            "mode": request["mode"],
            "root": request["root"],
            "to": _target(request),
            ">terminals": len(request["terminals"]),
            ">cost": _cost(request),
            ">ms": _delay(request["solution"]) or None,
            ">priority": request.get("priority"),
            "batch": (request.get("batch") or {}).get("id"),
            "displaced by": request.get("displaced_by"),
            "warnings": _warned_terms(request),
        }
        for request in requests
    ]
    make_console().print(table_of(rows, usual) if rows else "There are no requests.")


def _warned_terms(request: Request) -> Text:
    terms = dict.fromkeys(each.partition(":")[0] for each in request.get("warnings", ()))
    return plain(", ".join(terms), "yellow")


def print_batch(batch: Batch, names: Mapping[str, str]) -> None:
    """A pair in full, and any other batch as a list."""
    console, requests = make_console(), batch["requests"]
    if batch["disjoint"]:
        for index, request in enumerate(requests):
            console.line(min(index, 1))
            print_request(request, names)
        return
    print_list(requests)
    remarks: dict[str, list[str]] = {}
    for request in requests:
        for remark in filter(None, (request["reason"], *request["warnings"])):
            remarks.setdefault(remark, []).append(request["id"])
    for remark, ids in remarks.items():
        whose = "all" if len(ids) == len(requests) else ", ".join(ids)
        console.print(plain(f"{whose}: {remark}", "yellow"))


def print_request(request: Request, names: Mapping[str, str]) -> None:
    packets = request["packets"]
    delivered = [f"{count} to {host}" for host, count in packets["delivered"].items()]
    facts = {
        "request": request["id"],
        "name": request.get("name"),
        "state": _state(request),
        request["mode"]: f"{_target(request)}, root {request['root']}",
        "terminals": ", ".join(request["terminals"]) or "none",
        "denied": ", ".join(request.get("denied", ())),
        "rate": "rate_mbps" in request and f"{plain(request['rate_mbps'])} Mbit/s",
        "priority": request.get("priority"),
        "displaced by": request.get("displaced_by"),
        "avoids": _avoided(request.get("avoid") or {}, names),
        "batch": _batch(request),
        "shares": _shared(request, names),
        "repairs": request["repairs"],
        "packets": packets["entered"] and ", ".join([f"{packets['entered']} in", *delivered]),
        "agents": "; ".join(starmap(_agent, request.get("agents", {}).items())),
        "traffic": {True: "flowing", False: "none lately", None: ""}[request.get("flowing")],
        "measured": _measured(request.get("measured", {})),
    }
    _print_outcome(facts, request, request["mode"], names)


def _measured(measured: Mapping[str, Any]) -> str:
    if not measured.get("rate_mbps"):
        return ""
    losses = [f"{share:.1%} lost for {ip}" for ip, share in measured["loss"].items() if share]
    return ", ".join([f"{measured['rate_mbps']:.3g} Mbit/s", *losses])


def _avoided(avoid: Mapping[str, Any], names: Mapping[str, str]) -> str:
    parts = [{"switch": each} for each in avoid.get("switches", ())]
    parts += [{"link": each} for each in avoid.get("links", ())]
    return ", ".join(part_name(part, names) for part in parts)


def _batch(request: Request) -> str:
    if not (batch := request.get("batch")):
        return ""
    if not batch["disjoint"]:
        return f"{batch['id']}, of {len(batch['requests'])}"
    (other,) = set(batch["requests"]) - {request["id"]}
    if any(each.startswith("disjoint: it is alone") for each in request.get("warnings", ())):
        return f"{batch['id']}, alone since {other} was deleted"
    return f"{batch['id']}, live-live with {other}, on disjoint {batch['disjoint']}"


def _shared(request: Request, names: Mapping[str, str]) -> Text | None:
    shared, batch = request.get("shared"), request.get("batch")
    if shared is None or not batch:
        return None
    if not shared:
        parts = "no link" if batch["disjoint"] == "links" else "no link and no switch"
        has_doubts = any(each.startswith("disjoint:") for each in request.get("warnings", ()))
        return plain(parts + ", for the receivers that take both streams" * has_doubts)
    return Text("\n").join(
        plain(
            f"{part_name(part, names)} for {', '.join(part['terminals'])}: "
            + ("the network has no other way" if part["forced"] else "not apart for now"),
            "" if part["forced"] else "yellow",
        )
        for part in shared
    )


def _agent(host: str, counts: Mapping[str, Any] | None) -> str:
    if counts is None:
        return f"{host}: no report"
    return (
        "{host}: {received} in, {sent} out, {dropped} dropped, "
        "{passed_on} passed on, {timed_out} timed out"
    ).format(host=host, **counts)


def print_plan(
    plan: Plan, mode: str, names: Mapping[str, str], others: Mapping[str, Request]
) -> None:
    """`others` are the requests that it would move or displace."""

    def called(id: str) -> str:
        return f"{id} ({_target(others[id])})" if id in others else id

    moves = [
        plain(f"{called(each['id'])} to a tree of cost ").append(plain(each["solution"]["cost"]))
        for each in plan.get("moves", ())
    ]
    losses = [
        plain(f"{called(each['id'])}, which loses {', '.join(each['terminals'])}", "yellow")
        for each in plan.get("displaces", ())
    ]
    facts = {"would move": Text("\n").join(moves), "would displace": Text("\n").join(losses)}
    _print_outcome(facts, plan, mode, names)
    if plan["comparison"]:
        timed = any(rival.get("delay") for rival in plan["comparison"])
        rows = [
            (
                rival["name"],
                rival["cost"],
                *[_delay(rival)] * timed,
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
    for remark in filter(None, (request["reason"], *request.get("warnings", ()))):
        line.append(plain(f"  {remark}"))
    return line


def _print_outcome(
    facts: Mapping[str, object], outcome: Request | Plan, mode: str, names: Mapping[str, str]
) -> None:
    solution, entries = outcome["solution"], outcome["entries"]
    warnings = outcome.get("warnings", [])  # an older controller has none
    delay, bound = _delay(solution), outcome.get("max_delay_ms")
    delays = [f"{plain(delay)} ms"] * bool(delay) + [f"at most {plain(bound)} ms"] * (
        bound is not None
    )
    rows = {
        **facts,
        "reason": outcome["reason"],
        "warning": Text("\n").join(plain(line, "yellow") for line in warnings),
        "unreachable": ", ".join(outcome["unreachable"]),
        "tree": solution and verdict(solution),
        "delay": ", ".join(delays),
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


def _delay(tree: Mapping[str, Any] | None) -> float | None:
    """In milliseconds, to the microsecond."""
    delay: float | None = (tree or {}).get("delay")
    return None if delay is None else round(delay, 3)


def _target(request: Mapping[str, Any]) -> str:
    if request["mode"] == "multicast":
        return str(request["group"])
    return f"{request['function']} on port {request['port']}"
