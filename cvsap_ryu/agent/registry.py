"""Finding functions by name, without importing them until they are needed."""

from importlib.metadata import EntryPoint, entry_points

from cvsap_ryu.agent.function import Function
from cvsap_ryu.errors import InputError

GROUP = "cvsap_ryu.functions"
BUILT_IN = {
    "statsd": "cvsap_ryu.agent.statsd:Statsd",
    **dict.fromkeys(("sum", "min", "max", "mean"), "cvsap_ryu.agent.vectors.rounds:VectorFunction"),
}


def function_names() -> frozenset[str]:
    """The names of the built-in functions and of those that installed packages add."""
    return frozenset(BUILT_IN) | entry_points(group=GROUP).names


def load_function(name: str) -> type[Function]:
    """The function of this name. A plug-in cannot replace a built-in one."""
    if name in BUILT_IN:
        point = EntryPoint(name, BUILT_IN[name], GROUP)
    else:
        try:
            point = entry_points(group=GROUP)[name]
        except KeyError:
            raise InputError(f"function {name!r} is not installed on the agent's host") from None
    function = point.load()
    if not (isinstance(function, type) and issubclass(function, Function)):
        raise InputError(f"function {name!r} is not a subclass of cvsap_ryu.agent.Function")
    return function
