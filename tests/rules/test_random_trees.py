"""The rules of any tree, optimal or absurd, on strict fake switches."""

from collections import Counter
from dataclasses import replace

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.problem.paths import Path
from cvsap_ryu.rules.changes import staged_changes
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import COOKIE_BASE, MAX_BUCKETS, Group
from cvsap_ryu.rules.tree import Detour, Endpoint, Tree
from tests.support.fake_network import FakeNetwork, ip

GROUP, PORT, COOKIE = "239.200.1.1", 5000, COOKIE_BASE + 2


def random_network(random):
    size = random.randint(1, 7)
    links = [(random.randint(1, switch - 1), switch) for switch in range(2, size + 1)]
    links += [random.sample(range(1, size + 1), 2) for _ in range(random.randint(0, 2 * size - 2))]
    return FakeNetwork(links, [random.randint(1, size) for _ in range(random.randint(2, 8))])


def random_route(random, net, start, goal, without=None):
    graph = nx.DiGraph()
    graph.add_nodes_from(net.switches)
    for hop in random.sample(sorted(net.peer.values()), len(net.peer)):
        if without not in (hop, hop.reversed()):
            graph.add_edge(
                hop.source.switch, hop.target.switch, hop=hop, weight=random.random() ** 4
            )
    if not nx.has_path(graph, start, goal):
        return None
    nodes = nx.shortest_path(graph, start, goal, "weight")
    return tuple(graph.edges[edge]["hop"] for edge in nx.utils.pairwise(nodes))


def random_multicast(random, net):
    root, *receivers = net.hosts.values()
    copiers, paths = [root.port.switch], []
    for switch in net.switches:
        if switch not in copiers and random.random() < 0.5:
            parent = random.choice(copiers)
            paths.append(Path(parent, random_route(random, net, parent, switch), switch))
            copiers.append(switch)
    for host in receivers:
        parent = random.choice(copiers)
        route = random_route(random, net, parent, host.port.switch)
        paths.append(Path(parent, route, Endpoint(host)))
    return Tree(7, COOKIE, root, tuple(paths), group=GROUP, meter_kbps=random.choice([None, 900]))


def random_aggregation(random, net):
    root, *hosts = net.hosts.values()
    parents, paths = [Endpoint(root)], []

    def attach(end):
        parent = random.choice(parents)
        route = random_route(random, net, end.host.port.switch, parent.host.port.switch)
        paths.append(Path(end, route, parent))

    for host in random.sample(hosts, random.randint(0, len(hosts))):
        attach(Endpoint(host, 20000))
        parents.append(Endpoint(host, 20000))
        net.tasks[host.ip] = {1: Task(1, 20000, "sum", root.ip, PORT, 1, 1, 1, 1, None)}
    for host in hosts:
        attach(Endpoint(host))
    return Tree(7, COOKIE, root, tuple(paths), port=PORT, meter_kbps=random.choice([None, 900]))


def with_detours(random, net, tree):
    routes = {
        h: random_route(random, net, h.source.switch, h.target.switch, h) for h in tree.copies
    }
    return replace(tree, detours=tuple(Detour(*item) for item in routes.items() if item[1]))


def install(net, tree, remove=False, after_each=lambda: None):
    pairs = [(entry, None) if remove else (None, entry) for entry in compile_tree(tree).entries()]
    for stage in staged_changes(pairs):
        for change in stage:
            assert net.switches[change.entry.switch].apply(change) is None
            after_each()


def assert_delivers(net, tree):
    if tree.group:
        journey = net.send(ip(1), GROUP)
        assert journey.receivers == Counter(tree.terminals)
        assert all(packet == journey.sent for _, packet in journey.arrivals)
        return
    for terminal in tree.terminals:
        assert net.send(terminal, ip(1), PORT).receivers == {ip(1): 1}


randoms = st.randoms(use_true_random=True)


@settings(max_examples=300)
@given(randoms)
def test_multicast_delivers_once_and_links_carry_what_was_paid_for(random):
    net = random_network(random)
    tree = random_multicast(random, net)
    install(net, tree)
    assert_delivers(net, tree)
    counted = Counter()
    for host, flow in compile_tree(tree).last_flows:
        counted[host] += net.switches[flow.switch].packets[flow.match]
    assert counted == Counter(tree.terminals)
    assert net.send(ip(1), GROUP).links == tree.copies
    copying = {entry.switch for entry in net.entries() if isinstance(entry, Group)}
    assert copying <= {path.tail for path in tree.paths}
    assert not net.send(ip(2), GROUP).arrivals
    install(net, tree, remove=True)
    assert not net.entries()


@settings(max_examples=300)
@given(randoms)
def test_aggregation_takes_each_terminal_through_its_own_agents(random):
    net = random_network(random)
    tree = random_aggregation(random, net)
    install(net, tree)
    assert_delivers(net, tree)
    path_from = {path.tail: path for path in tree.paths}
    for terminal in tree.terminals:
        chain = [path_from[Endpoint(net.hosts[terminal])]]
        while chain[-1].head in path_from:
            chain.append(path_from[chain[-1].head])
        journey = net.send(terminal, ip(1), PORT)
        assert journey.agents == [path.tail.host.ip for path in chain[1:]]
        assert journey.links == Counter(hop for path in chain for hop in path.arcs)


@settings(max_examples=200)
@given(randoms, st.sampled_from([random_multicast, random_aggregation]))
def test_a_protected_tree_survives_any_one_link_that_has_a_detour(random, make_tree):
    net = random_network(random)
    tree = with_detours(random, net, make_tree(random, net))
    install(net, tree)
    exposed = {frozenset(hop) for hop in tree.unprotected()}
    for cut in [set(), *({hop} for hop in net.links if frozenset(hop) not in exposed)]:
        net.cut = cut
        assert_delivers(net, tree)
    install(net, tree, remove=True)
    assert not net.entries()


def test_the_largest_group_fits_one_message():
    net = FakeNetwork([], [1] * (MAX_BUCKETS + 1))
    root, *receivers = net.hosts.values()
    tree = Tree(7, COOKIE, root, tuple(Path(1, (), Endpoint(each)) for each in receivers), GROUP)
    install(net, tree)
    assert_delivers(net, tree)


def test_hosts_behind_one_port_get_one_copy():
    net = FakeNetwork([(1, 2)], [1, 2, 2])
    net.hosts[ip(3)] = net.hosts[ip(3)]._replace(port=net.hosts[ip(2)].port)
    paths = tuple(Path(1, (net.links[0],), Endpoint(net.hosts[ip(n)])) for n in (2, 3))
    tree = Tree(7, COOKIE, net.hosts[ip(1)], paths, GROUP)
    install(net, tree)
    assert_delivers(net, tree)


@settings(max_examples=50)
@given(randoms)
def test_no_packet_meets_an_agent_twice_while_a_whole_tree_is_written_or_removed(random):
    net = random_network(random)
    tree = random_aggregation(random, net)

    def send_all():
        for terminal in tree.terminals:
            agents = net.send(terminal, ip(1), PORT).agents
            assert len(agents) == len(set(agents))

    install(net, tree, after_each=send_all)
    install(net, tree, remove=True, after_each=send_all)
