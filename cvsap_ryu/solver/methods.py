"""The methods by name. Each is imported when it is used, since SCIP takes a while to load."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.solver.run import Run

_VIRTUCAST = "paper.virtucast:solve_virtucast"
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "auto": ("auto:solve_auto", {}),
    "heuristic": ("heuristic:solve_heuristic", {}),
    "mcf": ("paper.multi_commodity:solve_multi_commodity", {}),
    # The paper's four settings: T&S, T, S and neither.
    "virtucast": (_VIRTUCAST, {"terminal_cuts": True, "nested_and_creep": True}),
    "virtucast-t": (_VIRTUCAST, {"terminal_cuts": True, "nested_and_creep": False}),
    "virtucast-s": (_VIRTUCAST, {"terminal_cuts": False, "nested_and_creep": True}),
    "virtucast-plain": (_VIRTUCAST, {"terminal_cuts": False, "nested_and_creep": False}),
}
METHODS = tuple(_METHODS)


def load_method(name: str) -> Callable[["Run"], None]:
    if name not in METHODS:
        raise InputError(f"method: {name!r} is none of {', '.join(METHODS)}")
    place, options = _METHODS[name]
    module, function = place.split(":")
    return partial(getattr(importlib.import_module(f"{__package__}.{module}"), function), **options)
