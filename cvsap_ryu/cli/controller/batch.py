"""`cvsap batch`."""

import json
from enum import Enum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvsap_ryu.cli.controller.connection import AsJson, Url, connect, print_document
from cvsap_ryu.cli.controller.lookup import Lookup, find_request
from cvsap_ryu.cli.controller.request import IdempotencyKey, Wait, report_batch
from cvsap_ryu.cli.controller.request_body import (
    RequestFlags,
    read_json,
    refuse_infinities,
    with_request_flags,
)
from cvsap_ryu.cli.flags import listed
from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.client import Batch, Client

batch = typer.Typer(
    help="Ask for several trees, all or none, or for a live-live pair.", no_args_is_help=True
)

Which = Annotated[
    str,
    typer.Argument(metavar="BATCH", help="Its id, or the id or group of one of its requests."),
]
_APART = "What the two routes to each receiver must not share."


class Disjoint(str, Enum):
    LINKS = "links"
    SWITCHES = "switches"
    NODES = "nodes"


@batch.command()
def create(
    file: Annotated[
        str,
        typer.Argument(
            help='JSON: a list of requests, or {"requests": [...]}. - is standard input.'
        ),
    ],
    disjoint: Annotated[Disjoint | None, typer.Option(help=_APART, case_sensitive=False)] = None,
    idempotency_key: IdempotencyKey = None,
    wait: Wait = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Ask for the requests in a file, all or none. The exit status is 1 if they fail."""
    source, document = read_json(file)
    body: Any = {"requests": document} if isinstance(document, list) else document
    requests = body.get("requests") if isinstance(body, dict) else None
    if not isinstance(requests, list) or not all(isinstance(each, dict) for each in requests):
        raise InputError(f'{source}: a batch is a list of requests, or {{"requests": [...]}}')
    if unknown := sorted(body.keys() - {"requests", "disjoint"}):
        raise InputError(f"{source}: a batch has requests and disjoint, but no {unknown[0]!r}")
    refuse_infinities(body)
    with connect(url) as client:
        apart = disjoint.value if disjoint else body.get("disjoint")
        report_batch(client, client.create_batch(requests, apart, idempotency_key), wait, as_json)


@batch.command()
@with_request_flags
def pair(
    wanted: RequestFlags,
    second_group: Annotated[
        str | None, typer.Option(metavar="GROUP", help="The second stream's group.")
    ] = None,
    second_port: Annotated[
        int | None, typer.Option(metavar="PORT", help="The second aggregation's UDP port.")
    ] = None,
    second_root: Annotated[
        str | None, typer.Option(metavar="HOST", help="The second stream's root, if another.")
    ] = None,
    second_terminal: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="The terminals' second cards, in the same order."),
    ] = None,
    disjoint: Annotated[Disjoint, typer.Option(help=_APART, case_sensitive=False)] = Disjoint.LINKS,
    idempotency_key: IdempotencyKey = None,
    wait: Wait = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Ask for a live-live pair: one stream sent twice, over routes that are kept apart."""
    with connect(url) as client:
        lookup = Lookup(client)
        first = wanted.body(lookup)
        cards = [part for text in second_terminal or () for part in listed(text, lookup.is_name)]
        differences = {
            "group": second_group,
            "port": second_port,
            "root": second_root and lookup.host(second_root),
            "terminals": [lookup.host(card) for card in cards] or None,
        }
        second = first | {name: value for name, value in differences.items() if value is not None}
        if name := first.get("name"):
            second["name"] = f"{name}-2"
        stream = "port" if first["mode"] == "aggregation" else "group"
        if all(first.get(name) == second.get(name) for name in ("root", stream)):
            raise InputError(f"give the second stream its own --second-{stream} or --second-root")
        made = client.create_batch([first, second], disjoint.value, idempotency_key)
        report_batch(client, made, wait, as_json)


@batch.command()
def show(which: Which, url: Url = None, as_json: AsJson = False) -> None:
    """Show a batch and its requests."""
    with connect(url) as client:
        print_document(client, _find(client, which), as_json)


@batch.command()
def delete(which: Which, url: Url = None, as_json: AsJson = False) -> None:
    """Remove all the requests of a batch."""
    with connect(url) as client:
        batch_id = _find(client, which)["id"]
        client.delete_batch(batch_id)
    print(json.dumps({"deleted": batch_id}) if as_json else f"Deleted batch {batch_id}.")


def _find(client: "Client", which: str) -> "Batch":
    from cvsap_ryu.client import RefusedError

    id = find_request(client, which)
    try:
        member = client.request(id)
    except RefusedError as error:
        if error.status != 404:
            raise
        return client.batch(id)
    if not (own := member.get("batch")):
        raise InputError(f"request {id} is in no batch")
    return client.batch(own["id"])
