"""The options of every command that solves."""

from typing import Annotated

import typer

from cvsap_ryu.solver import METHODS

Method = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Return the best tree after this long."),
]
Gap = Annotated[
    float,
    typer.Option(metavar="FRACTION", help="Stop once the proven gap is at most this."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seeds the random choices.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
