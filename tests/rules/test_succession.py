"""A packet may meet any mixture of a request's trees, and must arrive once all the same."""

from dataclasses import replace

from hypothesis import given, settings

from cvsap_ryu.problem.paths import Path
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import LABELS_PER_TREE
from cvsap_ryu.rules.succession import compile_successor
from cvsap_ryu.rules.tree import Endpoint, Tree
from tests.rules.test_random_trees import (
    COOKIE,
    GROUP,
    random_multicast,
    random_network,
    random_route,
    randoms,
    with_detours,
)
from tests.support.fake_network import FakeNetwork, ip


def changed(random, net, tree):
    """Some paths are routed afresh or hung elsewhere, and receivers come and go."""
    copiers, paths = [tree.root.port.switch], []

    def hang(head, switch, before=None):
        parent = random.choice(copiers)
        is_kept = before and before.tail in copiers and random.random() < 0.7
        paths.append(
            before if is_kept else Path(parent, random_route(random, net, parent, switch), head)
        )

    by_head = {path.head: path for path in tree.paths}
    sites = [head for head in by_head if isinstance(head, int)]
    for switch in random.sample(sites, len(sites)) if random.random() < 0.3 else sites:
        hang(switch, switch, by_head[switch])
        copiers.append(switch)
    for host in list(net.hosts.values())[1:]:
        if random.random() < 0.8:
            hang(Endpoint(host), host.port.switch, by_head.get(Endpoint(host)))
    return Tree(8, COOKIE, tree.root, tuple(paths), GROUP)


@settings(max_examples=400)
@given(randoms)
def test_any_mixture_serves_those_who_stay_once_and_nobody_twice(random):
    net = random_network(random)
    first = replace(random_multicast(random, net), meter_kbps=None)
    installed = [(first, compile_tree(first))]
    for _ in range(3):
        tree = changed(random, net, installed[0][0])
        tree = with_detours(random, net, tree) if random.random() < 0.3 else tree
        tree, rules = compile_successor(tree, installed)
        assert compile_tree(tree).entries() == rules.entries(), "a restart would rewrite it"
        installed.insert(0, (tree, rules))
    staying = frozenset.intersection(*(tree.terminals for tree, _ in installed))
    entries = [entry for _, rules in installed for entry in rules.entries()]
    for _ in range(10):
        for entry in random.sample(entries, len(entries)):
            net.switches[entry.switch].entries[entry.key] = entry
        receivers = net.send(ip(1), GROUP).receivers
        assert staying <= receivers.keys() and max(receivers.values(), default=1) == 1


def line(receivers, **fields):
    net = FakeNetwork([(n, n + 1) for n in range(1, 6)])
    paths = (Path(1, tuple(net.links[: n - 1]), Endpoint(net.hosts[ip(n)])) for n in receivers)
    return Tree(7, COOKIE, net.hosts[ip(1)], tuple(paths), GROUP, **fields)


def test_a_join_writes_its_own_branch_and_the_flow_that_feeds_it():
    before = line([6])
    _, rules = compile_successor(line([3, 6]), [(before, compile_tree(before))])
    written = set(rules.entries()) - set(compile_tree(before).entries())
    assert sorted(entry.switch for entry in written) == [1, 1, 2, 3]


def test_labels_go_round_and_skip_those_in_use():
    before = line([6], labels=((0,) * 5,), next_label=LABELS_PER_TREE - 1)
    tree, _ = compile_successor(line([2, 3, 6]), [(before, compile_tree(before))])
    assert [labels[0] for labels in tree.labels] == [LABELS_PER_TREE - 1, 1, 0]
