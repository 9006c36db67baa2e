"""The feasibility check for the public classes: their own rules, then those of the problem."""

import math

from cvsap_ryu.problem.delays import worst_delay
from cvsap_ryu.problem.feasibility import InvalidTreeError, check, check_figures, child_counts
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.joint import JointInstance
from cvsap_ryu.problem.numbered import Problem, Request
from cvsap_ryu.problem.numbering import about_request, problem_of, solution_of
from cvsap_ryu.problem.paths import Tree
from cvsap_ryu.problem.result import JointResult, Result


def check_result(instance: Instance | JointInstance, result: Result | JointResult) -> None:
    """Raise `InvalidTreeError` unless the result's trees are feasible and cost what it says."""
    is_joint = isinstance(instance, JointInstance)
    if is_joint != isinstance(result, JointResult):
        kinds = type(result).__name__, type(instance).__name__
        raise InvalidTreeError("a {} does not answer this {}".format(*kinds))
    given = result.trees if isinstance(result, JointResult) else (result,)
    if not result.has_tree:
        if result.cost is not None or any(is_joint or t.paths or t.active_sites for t in given):
            raise InvalidTreeError(f"a result that is {result.status} holds a tree")
        return
    problem, solution = problem_of(instance), solution_of(instance, result)
    trees = list(enumerate(zip(problem.requests, solution.trees, given, strict=False)))
    childless = []
    for index, each in trees:
        with about_request(index if is_joint else None):
            childless.append(_childless_sites(problem, *each))
    check(problem, solution, childless)
    for index, (request, tree, named) in trees:
        with about_request(index if is_joint else None):
            check_figures(named, problem.costs(request, tree, childless[index]))
            delay = worst_delay(problem, request, tree)
            if named.delay is not None and not math.isclose(named.delay, delay):
                raise InvalidTreeError(f"the tree's delay is {delay}, not {named.delay}")


def _childless_sites(problem: Problem, request: Request, tree: Tree, named: Result) -> set[int]:
    """Checks the list of active sites against the paths."""
    if not named.has_tree:
        raise InvalidTreeError("it has no tree")
    names, active = problem.graph.names, set[int]()
    offered = {names[node]: node for node in problem.sites_of(request) if node != request.root}
    for name in named.active_sites:
        if name not in offered:
            raise InvalidTreeError(f"{name!r} is active but is not a site")
        if offered[name] in active:
            raise InvalidTreeError(f"site {name!r} is active twice")
        active.add(offered[name])
    parents = child_counts(request, tree).keys()
    for node in parents - active - {request.root}:
        raise InvalidTreeError(
            f"{names[node]!r} has children but is not the root or an active site"
        )
    return active - parents
