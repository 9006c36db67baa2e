"""The methods by name. Each is imported when it is used, since SCIP takes a while to load."""

import importlib
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.numbered import Problem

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


def load_solver(name: str, problem: Problem) -> tuple[Callable[..., Any], Callable[[Any], None]]:
    """The kind of run that the problem needs, and the method that works on it."""
    requests = problem.requests
    is_single = len(requests) == 1 and requests[0].start is None and not problem.make_room
    if is_single and requests[0].max_delay is None:
        work = load_method(name)
        return _load("run:Run"), work
    if name not in ("auto", "heuristic"):
        load_method(name)
        term = "a bound on the delay" if is_single else "several requests"
        raise InputError(f"method: {name} cannot model {term}; use auto or heuristic")
    return _load("joint.run:JointRun"), partial(
        _load("joint.method:solve_jointly"), exact=name == "auto"
    )


def load_method(name: str) -> Callable[["Run"], None]:
    if name not in METHODS:
        raise InputError(f"method: {name!r} is none of {', '.join(METHODS)}")
    place, options = _METHODS[name]
    return partial(_load(place), **options)


@cache
def _load(place: str) -> Any:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)
