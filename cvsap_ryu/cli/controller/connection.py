"""What the commands that drive a controller or a lab have in common."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.client import Client

Url = Annotated[
    str | None,
    typer.Option(
        envvar="CVSAP_URL",
        help="The controller, or several with commas; by default http://127.0.0.1:8080. "
        "The token is in CVSAP_TOKEN.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the API's JSON instead.")]


@contextmanager
def connect(url: str | None) -> Iterator["Client"]:
    """A refusal of what the user asked is bad input; any other failure is exit status 1."""
    from cvsap_ryu.client import DEFAULT_URL, Client, ClientError, RefusedError

    try:
        with Client(url or DEFAULT_URL, os.environ.get("CVSAP_TOKEN", "").strip()) as client:
            yield client
    except ClientError as error:
        status = error.status if isinstance(error, RefusedError) else 0
        if status == 401:
            raise InputError(f"{error}; put the controller's token in CVSAP_TOKEN") from None
        if 400 <= status < 500 and status != 429:
            raise InputError(str(error)) from None
        fail(error)


def fail(cause: object) -> NoReturn:
    print(f"cvsap: {cause}", file=sys.stderr)
    raise typer.Exit(1)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def print_document(client: "Client", shown: Any, as_json: bool) -> None:
    """A request, or a batch of them."""
    from cvsap_ryu.cli.controller.request_view import print_batch, print_request
    from cvsap_ryu.cli.display import node_names

    if as_json:
        print_json(shown)
    else:
        printer = print_batch if "requests" in shown else print_request
        printer(shown, node_names(client.topology()))
