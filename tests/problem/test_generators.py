from statistics import fmean

import networkx as nx
import pytest

from cvsap_ryu.problem.generators import grid_instance, isp_instance


@pytest.mark.parametrize(
    ("side", "arcs", "sites", "terminals"),
    [(12, 528, 29, 36), (16, 960, 51, 64), (20, 1520, 80, 100)],
)
def test_grids_have_the_sizes_of_the_papers_table(side, arcs, sites, terminals):
    grid = grid_instance(side)
    assert (2 * len(grid.links), len(grid.sites), len(grid.terminals)) == (arcs, sites, terminals)
    assert {link[2:] for link in grid.links} == {(1, 3)}
    assert {site[1:] for site in grid.sites} == {(20, 5)}
    assert not {site.node for site in grid.sites} & {grid.root, *grid.terminals}


@pytest.mark.parametrize(
    ("nodes", "arcs", "sites", "terminals"), [(1600, 6816, 200, 300), (3200, 19410, 400, 600)]
)
def test_isp_networks_are_near_the_papers_table(nodes, arcs, sites, terminals):
    isp = isp_instance(nodes)
    assert (len(isp.nodes), len(isp.sites), len(isp.terminals)) == (nodes, sites, terminals)
    assert 2 * len(isp.links) == pytest.approx(arcs, rel=0.1)
    assert nx.is_connected(nx.Graph(link[:2] for link in isp.links))
    presences = {node for link in isp.links if link.capacity == 10 for node in link[:2]}
    assert {site.node for site in isp.sites} <= presences
    assert not presences & set(isp.terminals)
    mean = fmean(link.cost for link in isp.links)
    assert all(24.99 <= site.cost / mean <= 75.01 for site in isp.sites)


@pytest.mark.parametrize(("generate", "size"), [(grid_instance, 6), (isp_instance, 50)])
def test_the_seed_decides_the_instance(generate, size):
    assert generate(size, 1) == generate(size, 1) != generate(size, 2)
    assert set(generate(size, 1).positions) == set(generate(size, 1).nodes)
