"""The wording of what is wrong in a body or a file."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails

_MODES = ("multicast", "aggregation")


def field_name(location: Sequence[Any]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{str(part)[:60]}" for part in location)
    return "".join(parts).removeprefix(".")


def place_of(fault: ErrorDetails) -> tuple[str | int, ...]:
    """Pydantic counts a request's mode, by which it chose the shape, as a step to the field."""
    if fault["type"].startswith("union_tag"):
        return (*fault["loc"], "mode")
    last = fault["loc"][-1:] if fault["type"] == "extra_forbidden" else ()
    steps = fault["loc"][: -1 if last else None]
    return (*(step for step in steps if step not in _MODES), *last)


def describe(fault: ErrorDetails, location: Sequence[Any], shape: Any) -> str:
    """One fault as `field: cause`. `shape` is the type that was validated."""
    kind = fault["type"]
    if kind == "extra_forbidden":
        close = nearest(str(fault["loc"][-1]), _fields_at(shape, fault["loc"][:-1]))
        cause = "unknown field" + (f"; did you mean {close!r}?" if close else "")
    elif kind.startswith("union_tag"):
        cause = "must be 'multicast' or 'aggregation'"
    elif kind == "missing":
        cause = "this field is required"
    elif kind in ("model_type", "model_attributes_type"):
        cause = "expected fields with names"
    else:
        cause = fault["msg"].removeprefix("Value error, ").replace("Input ", "", 1)
    if kind.endswith("_parsing"):
        cause += f" ({str(fault['input'])[:40]!r})"
    return f"{field_name(location)}: {cause}" if location else cause


def nearest(typed: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(typed[:60].lower(), list(known), n=1)), None)


def _fields_at(shape: Any, location: Sequence[Any]) -> set[str]:
    models = list(_models_in(shape))
    for step in location:
        if step in _MODES:
            models = [each for each in models if step in get_args(_fields(each)["mode"])]
        elif isinstance(step, str):
            models = [inner for each in models for inner in _models_in(_fields(each).get(step))]
    return {name for each in models for name in _fields(each)}


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(shape: Any) -> Iterator[type[BaseModel]]:
    if get_origin(shape) is None and isinstance(shape, type) and issubclass(shape, BaseModel):
        yield shape
    for argument in get_args(shape):
        yield from _models_in(argument)
