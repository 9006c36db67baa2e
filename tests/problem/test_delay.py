import copy
import pickle
from dataclasses import replace

import networkx as nx
import pytest

from cvsap_ryu import (
    InputError,
    Instance,
    InvalidTreeError,
    Link,
    Result,
    Site,
    check_result,
    solve,
)

LINKS = (Link("r", "s", delay=0.1), Link("s", "a", delay=0.2), Link("s", "b"))
STAR = Instance("multicast", "r", ("a", "b"), (Site("s"),), LINKS, max_delay=0.3)
TREE = Result(
    "feasible", 3, None, 0, ("s",), (("s", "a"), ("r", "s"), ("s", "b")), ((1,), (0,), (2,))
)


def test_a_link_with_a_delay_still_unpacks_into_four_values():
    link = Link("a", "b", 2, 3, 4.5)
    assert (tuple(link), link.delay) == (("a", "b", 2, 3), 4.5)
    assert link != Link("a", "b", 2, 3) == ("a", "b", 2, 3)
    assert link._replace(cost=1) == Link("a", "b", 1, 3, 4.5)
    assert pickle.loads(pickle.dumps(link)) == copy.deepcopy(link) == eval(repr(link)) == link
    with pytest.raises(AttributeError):
        link.delay = 1


@pytest.mark.parametrize("mode", ["multicast", "aggregation"])
def test_the_bound_holds_for_the_sum_of_a_terminals_paths(mode):
    way = -1 if mode == "aggregation" else 1
    instance = replace(STAR, mode=mode)
    tree = replace(TREE, paths=tuple(path[::way] for path in TREE.paths), delay=0.3)
    check_result(instance, tree)
    with pytest.raises(InvalidTreeError, match=r"'a' has a delay of 0\.3"):
        check_result(replace(instance, max_delay=0.29), tree)
    with pytest.raises(InvalidTreeError, match=r"delay is 0\.3, not 0\.2"):
        check_result(instance, replace(tree, delay=0.2))


def test_every_result_reports_its_delay():
    assert solve(replace(STAR, max_delay=None)).to_dict()["delay"] == 0.3


def test_delays_survive_a_file():
    assert Instance.from_dict(STAR.to_dict()) == STAR != replace(STAR, links=map(tuple, LINKS))


@pytest.mark.parametrize("value", [-1, "3ms", True, False, float("nan"), [1]])
def test_a_bad_delay_is_named(value):
    document = STAR.to_dict()
    with pytest.raises(InputError, match="max_delay"):
        Instance.from_dict(document | {"max_delay": value})
    document["links"][1]["delay"] = value
    with pytest.raises(InputError, match=r"links\[1\]\.delay"):
        Instance.from_dict(document)


def test_a_graphs_delay_in_words_is_an_error_only_under_a_bound():
    graph = nx.Graph([(1, 2, {"delay": "5ms"}), (2, 3, {"delay": 2})])
    with pytest.warns(UserWarning, match="not used: 'delay'"):
        assert [link.delay for link in Instance.from_graph(graph, 1, [3]).links] == [0, 2]
    with pytest.raises(InputError, match="5ms"):
        Instance.from_graph(graph, 1, [3], max_delay=9)


@pytest.mark.parametrize("method", ["mcf", "virtucast"])
def test_the_papers_methods_refuse_a_bound(method):
    with pytest.raises(InputError, match="cannot model"):
        solve(STAR, method=method)
