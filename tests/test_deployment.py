"""The files in deploy/, read by the programs that they are for."""

import os
import re
import shutil
import sys

import pytest

from tests.e2e.support import REPOSITORY, run

DEPLOY = REPOSITORY / "deploy"


def program(name):
    """`make test` unpacks Prometheus, since installing it would start a server."""
    path = f"{REPOSITORY}/.venv/prometheus/usr/bin:{os.environ['PATH']}"
    if not (found := shutil.which(name, path=path)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {name}")
    return found


@pytest.mark.parametrize("name", ["cvsap-controller.service", "cvsap-agent.service"])
def test_systemd_has_no_complaint(name, tmp_path):
    (tmp_path / name).write_text((DEPLOY / name).read_text().replace("/opt/cvsap", sys.prefix))
    verified = run(program("systemd-analyze"), "verify", tmp_path / name)
    assert (verified.returncode, name in verified.stderr) == (0, False), verified.stderr


def test_the_alerts_are_valid_and_use_only_metrics_that_exist():
    checked = run(program("promtool"), "check", "rules", DEPLOY / "alerts.yml")
    assert checked.returncode == 0, checked.stderr
    source = "".join(
        (REPOSITORY / f"cvsap_ryu/api/{n}.py").read_text() for n in ("metrics", "front")
    )
    for metric in re.findall(r"\bcvsap_(\w+)", (DEPLOY / "alerts.yml").read_text()):
        assert re.search(rf'(cvsap_|\("){metric}\b', source), metric
