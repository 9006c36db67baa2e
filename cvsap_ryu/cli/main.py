"""The `cvsap` command."""

import importlib
import sys
from typing import Annotated

import typer

from cvsap_ryu.errors import BAD_INPUT, InputError

# Each is a function or a Typer group of that name, in the folder's module of that name.
COMMANDS = {
    ("emulation", "See it run"): ("demo", "lab"),
    ("offline", "Solve offline"): ("solve", "compare", "plot", "tradeoff", "generate", "check"),
    ("controller", "Drive a controller"): (
        "request",
        "batch",
        "apply",
        "topology",
        "drain",
        "restore",
        "rebalance",
        "store",
    ),
    ("hosts", "Aggregate on hosts"): ("agent", "send", "collect"),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cvsap {version('cvsap-ryu')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Provably cheapest multicast and aggregation trees for OpenFlow networks."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
    )
    for (folder, panel), names in COMMANDS.items():
        for name in names:
            command = getattr(importlib.import_module(f"cvsap_ryu.cli.{folder}.{name}"), name)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, rich_help_panel=panel)
            else:
                # `cvsap send` takes negative numbers, which look like options.
                settings = {"ignore_unknown_options": name == "send"}
                app.command(name, rich_help_panel=panel, context_settings=settings)(command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="cvsap")
    except InputError as error:
        print(f"cvsap: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
