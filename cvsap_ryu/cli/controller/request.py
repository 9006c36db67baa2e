"""`cvsap request`."""

import contextlib
import json
import math
import time
from enum import Enum
from typing import TYPE_CHECKING, Annotated

import typer

from cvsap_ryu.cli.controller.connection import (
    AsJson,
    Url,
    connect,
    fail,
    print_document,
    print_json,
)
from cvsap_ryu.cli.controller.lookup import Lookup, find_request
from cvsap_ryu.cli.controller.request_body import RequestFlags, with_request_flags
from cvsap_ryu.cli.controller.request_change import ChangeFlags, with_change_flags
from cvsap_ryu.cli.flags import listed

if TYPE_CHECKING:
    from cvsap_ryu.client import Batch, Client, Plan, Request

SECOND_READING_SECONDS = 0.6

request = typer.Typer(help="Create, inspect, change and delete trees.", no_args_is_help=True)

Which = Annotated[
    str,
    typer.Argument(metavar="REQUEST", help="Its id or name, or a group or root that only it has."),
]
Hosts = Annotated[list[str], typer.Argument(help="Each an address, or a switch that has one host.")]
Wait = Annotated[bool, typer.Option(help="Wait until the request has its final tree, or fails.")]
IdempotencyKey = Annotated[
    str | None, typer.Option(help="Repeating the command with this key makes nothing twice.")
]


class State(str, Enum):
    SOLVING = "solving"
    INSTALLING = "installing"
    ACTIVE = "active"
    DEGRADED = "degraded"
    FAILED = "failed"


@request.command()
@with_request_flags
def create(
    wanted: RequestFlags,
    idempotency_key: IdempotencyKey = None,
    wait: Wait = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Ask for a tree. The exit status is 1 if the request fails."""
    with connect(url) as client:
        batch = wanted.batch(Lookup(client))
        if len(bodies := batch["requests"]) == 1:
            _report(client, client.create(bodies[0], idempotency_key), wait, as_json)
        else:
            made = client.create_batch(bodies, batch.get("disjoint"), idempotency_key)
            report_batch(client, made, wait, as_json)


@request.command()
@with_request_flags
def plan(
    wanted: RequestFlags,
    compare: Annotated[
        bool, typer.Option("--compare", help="Set it beside unicast and simpler trees.")
    ] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Solve a request without installing it. The exit status is 1 if there is no tree."""
    from cvsap_ryu.cli.controller.request_view import print_plan
    from cvsap_ryu.cli.display import node_names

    with connect(url) as client:
        body = wanted.body(Lookup(client))
        planned = client.plan(body, compare)
        if as_json:
            print_json(planned)
        else:
            print_plan(
                planned, body["mode"], node_names(client.topology()), _others(client, planned)
            )
    if planned["solution"]["paths"] is None:
        raise typer.Exit(1)


@request.command("list")
def list_requests(
    state: Annotated[State | None, typer.Option(help="Only those in this state.")] = None,
    mode: Annotated[str | None, typer.Option(help="Only multicast, or only aggregation.")] = None,
    root: Annotated[str | None, typer.Option(help="Only those with this root.")] = None,
    group: Annotated[str | None, typer.Option(help="Only those to this group.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the requests."""
    from cvsap_ryu.cli.controller.request_view import print_list

    with connect(url) as client:
        root = root and Lookup(client).host(root)
        found = list(
            client.requests(state=state and state.value, mode=mode, root=root, group=group)
        )
    if as_json:
        print_json({"requests": found})
    else:
        print_list(found)


@request.command()
def show(which: Which, url: Url = None, as_json: AsJson = False) -> None:
    """Show a request, its tree and its packet counts."""
    with connect(url) as client:
        found = client.request(find_request(client, which))
        if found.get("flowing", False) is None:  # it takes two readings to tell
            time.sleep(SECOND_READING_SECONDS)
            found = client.request(found["id"])
        print_document(client, found, as_json)


@request.command()
def watch(
    which: Which,
    until: Annotated[State | None, typer.Option(help="Stop once it rests in this state.")] = None,
    url: Url = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
) -> None:
    """Print a line whenever a request changes. The exit status is 1 if it fails or goes."""
    from cvsap_ryu.cli.controller.request_view import summary
    from cvsap_ryu.cli.display import make_console
    from cvsap_ryu.client import RefusedError

    console, shown = make_console(), None
    with connect(url) as client:
        request_id = find_request(client, which)
        try:
            for current in client.watch(request_id):
                if (line := summary(current)) != shown:
                    shown = line
                    if as_json:
                        print(json.dumps(current), flush=True)
                    else:
                        console.print(time.strftime("%X "), line)
                if current["state"] == until and not (until == "active" and current["improving"]):
                    return
                if current["state"] == "failed":
                    raise typer.Exit(1)
        except RefusedError as error:
            if error.status != 404 or shown is None:
                raise
            fail(f"request {request_id} was deleted")


@request.command()
@with_change_flags
def change(which: Which, wanted: ChangeFlags, url: Url = None, as_json: AsJson = False) -> None:
    """Change a running request, with no packet lost. If that does not fit, nothing changes."""
    with connect(url) as client:
        fields = wanted.fields(Lookup(client))
        print_document(client, client.change(find_request(client, which), fields), as_json)


@request.command("leave", help="Remove terminals.")
@request.command("join", help="Add terminals.")
def change_terminals(
    context: typer.Context,
    which: Which,
    hosts: Hosts,
    wait: Wait = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    with connect(url) as client:
        request_id = find_request(client, which)
        change = client.join if context.command.name == "join" else client.leave
        lookup = Lookup(client)
        parts = [part for text in hosts for part in listed(text, lookup.is_name)]
        for host in [lookup.host(part) for part in parts]:
            changed = change(request_id, host)
        _report(client, changed, wait, as_json)


@request.command()
def delete(which: Which, url: Url = None, as_json: AsJson = False) -> None:
    """Remove a request, with its rules and reservations."""
    with connect(url) as client:
        request_id = find_request(client, which)
        client.delete(request_id)
    print(json.dumps({"deleted": request_id}) if as_json else f"Deleted request {request_id}.")


@request.command()
def export(
    which: Which,
    url: Url = None,
    _as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
) -> None:
    """Print a live request as an instance file, for cvsap solve, compare and plot."""
    with connect(url) as client:
        print_json(client.instance(find_request(client, which)))


def _others(client: "Client", planned: "Plan") -> dict[str, "Request"]:
    """The requests that a plan would move or displace."""
    ids = {each["id"] for each in (*planned.get("moves", ()), *planned.get("displaces", ()))}
    return {each["id"]: each for each in client.requests() if each["id"] in ids} if ids else {}


def _report(client: "Client", changed: "Request", wait: bool, as_json: bool) -> None:
    from cvsap_ryu.client import is_settled

    if wait:
        # The request goes on in the controller, so Ctrl-C still tells the user its id.
        with contextlib.suppress(KeyboardInterrupt):
            changed = client.wait(changed["id"], is_settled, timeout=math.inf)
    print_document(client, changed, as_json)
    if changed["state"] == "failed":
        raise typer.Exit(1)


def report_batch(client: "Client", made: "Batch", wait: bool, as_json: bool) -> None:
    from cvsap_ryu.client import is_settled

    if wait:
        with contextlib.suppress(KeyboardInterrupt):
            made = client.wait_batch(made["id"], is_settled, timeout=math.inf)
    print_document(client, made, as_json)
    if any(each["state"] == "failed" for each in made["requests"]):
        raise typer.Exit(1)
