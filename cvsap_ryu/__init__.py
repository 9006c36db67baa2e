"""Provably cheapest multicast and aggregation trees for OpenFlow networks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvsap_ryu.errors import InputError
    from cvsap_ryu.networkx_steiner import steiner_tree
    from cvsap_ryu.problem import (
        Instance,
        InvalidTreeError,
        JointInstance,
        JointResult,
        Link,
        Pair,
        Result,
        Shared,
        Site,
        TreeRequest,
        check_result,
        read_instance,
    )
    from cvsap_ryu.solver import solve

__all__ = [
    "InputError",
    "Instance",
    "InvalidTreeError",
    "JointInstance",
    "JointResult",
    "Link",
    "Pair",
    "Result",
    "Shared",
    "Site",
    "TreeRequest",
    "check_result",
    "read_instance",
    "solve",
    "steiner_tree",
]
_HOMES = {"solve": "solver", "InputError": "errors", "steiner_tree": "networkx_steiner"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the agent and the controller do not load the solver."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("cvsap-ryu")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'problem')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
