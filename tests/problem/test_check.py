from dataclasses import replace

import pytest

from cvsap_ryu import Instance, InvalidTreeError, Link, Result, Site, check_result

LINKS = (Link("r", "s", 1, 1), Link("s", "a", 1, 1), Link("s", "b", 1), Link("a", "b", 2))
STAR = Instance("multicast", "r", ("a", "b"), (Site("s", 5, 2), Site("a")), LINKS, root_capacity=2)
TREE = Result("optimal", 8, 8, 0, ("s",), (("r", "s"), ("s", "a"), ("s", "b")), ((0,), (1,), (2,)))


def tree(sites, *paths):
    index = {frozenset(link[:2]): number for number, link in enumerate(LINKS)}
    links = [[index[frozenset(path[i : i + 2])] for i in range(len(path) - 1)] for path in paths]
    cost = sum(LINKS[link].cost for path in links for link in path) + 5 * ("s" in sites)
    return Result("feasible", cost, None, 0, tuple(sites), tuple(map(tuple, paths)), tuple(links))


@pytest.mark.parametrize(
    ("instance", "result", "message"),
    [
        (STAR, replace(TREE, cost=7, lower_bound=7), "costs 8.0, not 7"),
        (STAR, replace(TREE, lower_bound=7), "the lower bound is 7"),
        (STAR, replace(TREE, status="feasible", lower_bound=9), "above the cost"),
        (STAR, replace(TREE, status="infeasible"), "holds a tree"),
        (STAR, replace(TREE, active_sites=()), "'s' has children but is not"),
        (STAR, replace(TREE, active_sites=("s", "b")), "'b' is active but is not a site"),
        (STAR, replace(TREE, active_sites=("s", "s")), "active twice"),
        (STAR, replace(TREE, path_links=((0,), (2,), (1,))), "link 2 does not lead"),
        (STAR, replace(TREE, path_links=((0,), (1,), (-2,))), "link -2 does not lead"),
        (STAR, replace(TREE, path_links=((0,), (1,), ())), "one link for each hop"),
        (STAR, replace(TREE, path_links=()), "list of links"),
        (STAR, tree("s", "rs", "sa"), "'b' has 0 paths and needs 1"),
        (STAR, tree("s", "rs", "sa", "sbsa"), "visits a node twice"),
        (STAR, tree("", "rsa", "rsb"), "carries 2 paths, over its capacity of 1"),
        (STAR, tree("sa", "sa", "as", "a", "sb"), "not connected to the root"),
        (replace(STAR, sites=(Site("s", 5, 1),)), TREE, "'s' has 2 children"),
        (replace(STAR, root_capacity=0), TREE, "'r' has 1 children"),
        (replace(STAR, mode="aggregation"), TREE, "has children but is not"),
        (replace(STAR, directed=True), tree("s", "rs", "sb", "sba"), "link 3 does not lead"),
        (replace(STAR, sites=(Site("r"),)), tree("r", "rsa"), "'r' is active but is not a site"),
    ],
)
def test_each_broken_rule_is_found(instance, result, message):
    check_result(STAR, TREE)
    with pytest.raises(InvalidTreeError, match=message):
        check_result(instance, result)


def test_directions_share_a_capacity_only_in_mode_undirected():
    turning_back = tree("a", "rsa", "a", "asb")
    check_result(STAR, turning_back)
    with pytest.raises(InvalidTreeError, match="'s' - 'a' carries 2 paths"):
        check_result(replace(STAR, mode="undirected"), turning_back)
