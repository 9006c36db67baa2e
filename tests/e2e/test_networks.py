"""From a request to packets, on a grid, a fat tree and a real map."""

import pytest

from cvsap_ryu.lab import link_use, load_layout, switch_id
from tests.e2e.support import assert_delivers, multicast, wait_for_entries


@pytest.fixture(scope="module", params=["grid:4x4", "fattree:4", "topozoo/Abilene"])
def lab_options(request):
    layout = load_layout(request.param)
    defaults = {"site_cost": 2, "site_capacity": 3}
    return {"layout": layout, "network_file": layout.network_file(defaults=defaults)}


def test_discovery_finds_the_layout_and_nothing_else(lab):
    layout, known = lab.layout, lab.client.topology()
    expected = {}
    for link, (port_a, port_b) in zip(layout.links, layout.ports[1], strict=True):
        a, b = (switch_id(link.a), port_a), (switch_id(link.b), port_b)
        expected[(*a, *b)] = expected[(*b, *a)] = 1 if link.cost is None else link.cost
    found = {
        (link["from"], link["from_port"], link["to"], link["to_port"]): link["cost"]
        for link in known["links"]
    }
    assert found == expected
    assert {host["ip"]: int(host["switch"], 16) for host in known["hosts"]} == dict(
        zip(layout.addresses, layout.hosts, strict=True)
    )


@pytest.mark.parametrize("root_capacity", [1, 3])
def test_links_carry_what_the_optimal_tree_pays_for(lab, root_capacity):
    request = multicast(lab, 1, [2, 4, 6, 7, 9, 11], root_capacity=root_capacity)
    solution = request["solution"]
    assert_delivers(lab, request)
    costs = {(link["from"], link["to"]): link["cost"] for link in lab.client.topology()["links"]}
    on_links = sum(costs.get(pair, 0) * copies for pair, copies in link_use(solution).items())
    assert solution["status"] == "optimal"
    assert solution["cost"] == pytest.approx(on_links + 2 * len(solution["active_sites"]))
    lab.client.delete(request["id"])
    wait_for_entries(lab, {})
