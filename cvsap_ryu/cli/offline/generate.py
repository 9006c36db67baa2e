"""`cvsap generate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import MODES


def generate(
    family: Annotated[str, typer.Argument(help="grid or isp.")],
    size: Annotated[
        int, typer.Argument(help="A grid's side, such as 20, or an ISP's nodes, such as 1600.")
    ],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same instance.")] = 0,
    mode: Annotated[str, typer.Option(help=f"One of {', '.join(MODES)}.")] = "aggregation",
    link_capacity: Annotated[
        int | None, typer.Option(min=0, help="Of a grid's links. Default: 3.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file, instead of standard output.")
    ] = None,
) -> None:
    """Write a random instance with the parameters of Rost and Schmid's evaluation."""
    from cvsap_ryu.problem.generators import grid_instance, isp_instance

    if family == "grid":
        capacity = 3 if link_capacity is None else link_capacity
        instance = grid_instance(size, seed, link_capacity=capacity, mode=mode)
    elif family != "isp":
        raise InputError(f"family: {family!r} is neither grid nor isp")
    elif link_capacity is not None:
        raise InputError("--link-capacity applies to grids only")
    else:
        instance = isp_instance(size, seed, mode=mode)
    text = _one_item_a_line(instance.to_dict())
    if output is None:
        print(text)
        return
    try:
        with output.open("x", encoding="utf-8") as file:
            print(text, file=file)
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}") from None


def _one_item_a_line(document: dict[str, Any]) -> str:
    def written(name: str, value: Any) -> str:
        if name not in ("sites", "links"):
            return json.dumps(value)
        return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in value) + "\n ]"

    fields = (f' "{name}": {written(name, value)}' for name, value in document.items())
    return "{\n" + ",\n".join(fields) + "\n}"
