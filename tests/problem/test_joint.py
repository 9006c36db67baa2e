import json
from dataclasses import replace
from itertools import pairwise

import pytest

from cvsap_ryu import (
    InputError,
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

# A triangle r, s, a, with b behind a.
LINKS = (Link("r", "s", 1, 3), Link("s", "a", 1, 3), Link("r", "a", 1, 3), Link("a", "b"))
TO_B = TreeRequest("multicast", "r", ("b",), rate=2)
TWO = JointInstance((TO_B, TO_B), (Site("s", 0, 1),), LINKS)
DOCUMENT = TWO.to_dict()


def tree(*paths, sites=""):
    index = {frozenset(link[:2]): number for number, link in enumerate(LINKS)}
    links = tuple(tuple(index[frozenset(hop)] for hop in pairwise(path)) for path in paths)
    return Result(
        "feasible", sum(map(len, links)), None, 0, tuple(sites), tuple(map(tuple, paths)), links
    )


def together(*trees, **fields):
    return JointResult("feasible", sum(t.cost for t in trees), trees=trees, **fields)


def asking(*changes, **fields):
    return replace(TWO, requests=[replace(TO_B, **change) for change in changes], **fields)


SHORT, LONG, BY_SITE = tree("rab"), tree("rsab"), tree("rs", "sab", sites="s")
LIGHT = {"rate": 1}
BRIDGE = Shared(0, ("b", "b"), (3,), (), True)


@pytest.mark.parametrize(
    ("instance", "result", "message"),
    [
        (TWO, together(SHORT, SHORT), "'r' - 'a' carries 4 in all, over its capacity of 3"),
        (asking(LIGHT, LIGHT), together(BY_SITE, BY_SITE), "site 's' has 2 children in all"),
        (TWO, together(SHORT), "1 trees for 2 requests"),
        (TWO, SHORT, "does not answer"),
        (TWO, replace(together(SHORT, LONG), cost=4), "costs 5.0, not 4"),
        (TWO, replace(together(SHORT, LONG), status="unknown"), "holds a tree"),
        (TWO, together(SHORT, tree("rsa")), r"requests\[1\]: 'b' has 0 paths"),
        (asking({}, {"avoid": {1}}), together(SHORT, LONG), "link 1, which it must avoid"),
        (asking({}, {"sites": ()}), together(SHORT, BY_SITE), "is not a site"),
        (asking({}, {"start": SHORT, "pinned": True}), together(SHORT, LONG), "pinned"),
        (asking({}, {"start": SHORT}), together(SHORT, LONG), r"move are \[1\]"),
        (
            asking({"start": LONG}, {"start": SHORT}),
            together(SHORT, LONG, moves=(0, 1)),
            r"while requests\[0\] moves",
        ),
        (asking(LIGHT, LIGHT, pairs=[Pair(0, 1)]), together(SHORT, SHORT), "share link 2"),
        (asking(LIGHT, LIGHT, pairs=[Pair(0, 1, "nodes")]), together(LONG, LONG), "share node 's'"),
        (asking({}, {}, pairs=[Pair(0, 1)]), together(SHORT, LONG), "what the result says"),
        (
            asking({}, {}, pairs=[Pair(0, 1)], cables="xyxz"),
            together(SHORT, LONG, shared=(BRIDGE,)),
            "what the result says",
        ),
    ],
)
def test_each_broken_rule_is_found(instance, result, message):
    check_result(TWO, together(SHORT, LONG))
    with pytest.raises(InvalidTreeError, match=message):
        check_result(instance, result)


def test_a_pair_may_share_what_would_cut_both_off():
    check_result(replace(TWO, pairs=[Pair(0, 1)]), together(SHORT, LONG, shared=(BRIDGE,)))
    forced = Shared(0, ("b", "b"), (3,), ("r", "a", "b"), True)
    check_result(replace(TWO, pairs=[Pair(0, 1, "both")]), together(SHORT, LONG, shared=(forced,)))


def test_a_move_overlays_its_old_route_and_goes_before_the_newcomer():
    check_result(asking({"start": SHORT}, {}), together(LONG, SHORT, moves=(0,)))
    check_result(asking({"start": LONG}), together(BY_SITE, moves=(0,)))


def test_opposite_arcs_are_one_cable_and_parallel_ones_are_not():
    arcs = [Link(*ends) for ends in ("ab", "ba", "ab", "ba")]
    one, back, other, other_back = JointInstance((), (), arcs, directed=True).cable_names()
    assert one == back != other == other_back


def test_decimal_rates_fill_a_link_exactly():
    links = [link._replace(capacity=0.3) for link in LINKS]
    check_result(asking(*[{"rate": 0.1}] * 3, links=links), together(SHORT, SHORT, SHORT))


def test_a_file_is_read_as_what_it_holds(tmp_path):
    pair = asking({"max_delay": 4}, {"rate": 0.5}, pairs=[Pair(0, 1, "nodes")])
    single = Instance("multicast", "r", ("b",), (), LINKS)
    for instance in (single, pair):
        (tmp_path / "i.json").write_text(json.dumps(instance.to_dict()))
        assert read_instance(tmp_path / "i.json") == instance
    with pytest.raises(InputError, match="takes one request"):
        Instance.from_file(tmp_path / "i.json")
    with pytest.raises(InputError, match="a file cannot hold"):
        asking({"avoid": {1}}).to_dict()


def first_with(**change):
    return {"requests": [DOCUMENT["requests"][0] | change, DOCUMENT["requests"][1]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"root": "r"}, "unknown field 'root'"),
        ({"requests": {}}, "requests: expected a list"),
        ({"disjoint": "ducts"}, "'ducts' is none of links, switches, nodes"),
        ({"disjoint": "links", "requests": []}, "exactly two requests"),
        (
            {"disjoint": "links"} | first_with(terminals=["a", "b"]),
            "one request has 2 and the other 1",
        ),
        (first_with(rate=0), r"requests\[0\]\.rate"),
        (first_with(rate="2"), r"requests\[0\]\.rate"),
        (first_with(rte=2), "did you mean 'rate'"),
        (first_with(terminals=["r"]), r"requests\[0\]\.terminals: the root"),
        (first_with(mode="undirected"), "cannot be mixed"),
    ],
)
def test_a_bad_file_names_its_fault(change, message):
    with pytest.raises(InputError, match=message):
        JointInstance.from_dict(DOCUMENT | change)
