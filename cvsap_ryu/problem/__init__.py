"""The problem as plain values: instances, results, and the check that guards every result."""

from cvsap_ryu.problem.check import InvalidTreeError, check_result
from cvsap_ryu.problem.instance import MODES, Instance, Link, Node, Site
from cvsap_ryu.problem.result import Result

__all__ = [
    "MODES",
    "Instance",
    "InvalidTreeError",
    "Link",
    "Node",
    "Result",
    "Site",
    "check_result",
]
