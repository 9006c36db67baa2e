"""The options of every command that solves."""

from typing import Annotated

import typer

from cvsap_ryu.cli.flags import one_of
from cvsap_ryu.solver import METHODS

Method = Annotated[
    str, typer.Option(help=f"One of {', '.join(METHODS)}.", autocompletion=one_of(*METHODS))
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop after this long, with the best tree so far."),
]
Gap = Annotated[
    float,
    typer.Option(metavar="FRACTION", help="Stop once the proven gap is at most this."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seeds the random choices.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
