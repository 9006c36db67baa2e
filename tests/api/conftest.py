import httpx
import pytest

from cvsap_ryu.api.service import Service
from tests.support.fixtures import make_world, world

__all__ = ["make_world", "world"]


@pytest.fixture
def make_app(world):
    def make(token=None, read_token=None):
        return Service(
            world.controller,
            token,
            read_token=read_token,
            solver_ready=lambda: True,
            network_file_error=lambda: None,
            network_file_unmatched=list,
            dropped_packets=lambda: {"damaged": 2, "foreign": 3},
        )

    return make


@pytest.fixture
def make_api(make_app):
    def make(token=None, peer="127.0.0.1", read_token=None):
        transport = httpx.WSGITransport(make_app(token, read_token), remote_addr=peer)
        return httpx.Client(transport=transport, base_url="http://localhost:8080/cvsap/v1")

    return make


@pytest.fixture
def api(make_api):
    return make_api()
