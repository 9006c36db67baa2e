"""Finding functions by name, without importing them until a task needs one."""

from importlib.metadata import EntryPoint, entry_points

GROUP = "cvsap_ryu.functions"
_BUILT_IN = {
    "statsd": "cvsap_ryu.agent.statsd:Statsd",
    "sum": "cvsap_ryu.agent.vectors.functions:Sum",
    "min": "cvsap_ryu.agent.vectors.functions:Min",
    "max": "cvsap_ryu.agent.vectors.functions:Max",
    "mean": "cvsap_ryu.agent.vectors.functions:Mean",
}


def known_functions() -> dict[str, EntryPoint]:
    """Every function's entry point. A plug-in cannot replace a built-in one."""
    plug_ins = {point.name: point for point in entry_points(group=GROUP)}
    return plug_ins | {name: EntryPoint(name, path, GROUP) for name, path in _BUILT_IN.items()}


def function_names() -> frozenset[str]:
    """The names of the built-in functions and of those that installed packages add."""
    return frozenset(known_functions())
