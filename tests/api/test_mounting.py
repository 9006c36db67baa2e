import socket
from types import SimpleNamespace

import pytest

from cvsap_ryu.ryu_launcher import make_ryu_importable


@pytest.mark.parametrize(("route", "arguments"), [("cvsap", ["/v1/topology"]), ("metrics", [])])
def test_answers_do_not_wait_for_the_callers_acknowledgement(route, arguments):
    make_ryu_importable()
    from cvsap_ryu.api.mounting import CvsapRoutes

    service = object()
    with socket.socket() as connection:
        body = SimpleNamespace(get_socket=lambda: connection)
        request = SimpleNamespace(environ={"eventlet.input": body})
        assert getattr(CvsapRoutes(request, None, service), route)(request, *arguments) is service
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
