"""Fixtures for the tests that run the controller in simulation."""

import pytest

from tests.support.fake_network import grid_links
from tests.support.world import World


@pytest.fixture
def make_world(tmp_path):
    worlds = []

    def make(links, hosts=None, network=None):
        worlds.append(World(tmp_path / str(len(worlds)), links, hosts, network))
        return worlds[-1]

    yield make
    for world in worlds:
        world.kill()


@pytest.fixture
def world(make_world):
    """Switches 1 to 9 in three rows, with host n on switch n."""
    return make_world(grid_links(3, 3))
