"""The problem as plain values: instances, results, and the check that guards every result."""

from cvsap_ryu.problem.check import check_result
from cvsap_ryu.problem.feasibility import InvalidTreeError
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.joint import JointInstance, Pair, TreeRequest, read_instance
from cvsap_ryu.problem.parts import MODES, Link, Node, Site
from cvsap_ryu.problem.result import JointResult, Result, Shared

__all__ = [
    "MODES",
    "Instance",
    "InvalidTreeError",
    "JointInstance",
    "JointResult",
    "Link",
    "Node",
    "Pair",
    "Result",
    "Shared",
    "Site",
    "TreeRequest",
    "check_result",
    "read_instance",
]
