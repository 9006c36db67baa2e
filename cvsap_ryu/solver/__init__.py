"""From an instance to a checked result."""

from cvsap_ryu.solver.methods import METHODS
from cvsap_ryu.solver.supervisor import solve, solve_problem

__all__ = ["METHODS", "solve", "solve_problem"]
