"""A module shares one lab, which its `lab_options` fixture describes."""

import pytest

pytest.register_assert_rewrite("tests.e2e.support")

from cvsap_ryu.lab import Lab, wait_until  # noqa: E402
from tests.e2e.support import require_lab, unread_frames  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _lab_can_run():
    require_lab()


@pytest.fixture(scope="module")
def _running(lab_options):
    labs = []
    yield labs
    for running in labs:
        running.close()


@pytest.fixture
def lab(_running, lab_options, request):
    """The module's lab, with no request in it. One that a failed test used is replaced."""
    if not _running:
        _running.append(Lab(**lab_options))
    shared = _running[0]
    failures, logged = request.session.testsfailed, len(shared.controller.log())
    yield shared
    log = shared.controller.log()[logged:]
    if request.session.testsfailed > failures:
        print(log[-8000:])
        print(f"Open vSwitch read too late for {unread_frames(shared)} frames")
        _running.pop().close()
        return
    for made in list(shared.client.requests()):
        shared.client.delete(made["id"])
    wait_until(lambda: not shared.client.health()["requests"], "the requests to go")
    shared.wait_until_ready()
    assert "Traceback" not in log
