"""The wheel that `make wheel` builds, installed away from the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.e2e.support import REPOSITORY, require_lab


@pytest.fixture(scope="module")
def wheel():
    found = sorted((REPOSITORY / "dist").glob("*.whl"))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run `make wheel` first")
    return found[-1]


def test_it_holds_ryu_with_its_licence_where_no_other_ryu_can_be_overwritten(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert "cvsap_ryu/_bundled/ryu/LICENSE" in names
    assert all(name.startswith("cvsap_ryu") for name in names)
    assert "-py3-none-manylinux" in wheel.name


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("wheel")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    install = ["-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, *install], check=True)
    # Lend it our dependencies. Hooks in a folder that a .pth file names are not run, so the
    # checkout stays out of its reach; setuptools' hook for distutils is given by hand.
    site = next(home.glob("lib/*/site-packages"))
    lent = Path(sysconfig.get_path("purelib"))
    hooks = [file.read_text() for file in lent.glob("distutils-precedence.pth")]
    (site / "lent.pth").write_text("\n".join([str(lent), *hooks]))
    where = [python, "-c", "import cvsap_ryu; print(cvsap_ryu.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, text=True).startswith(str(site))
    return home / "bin" / "cvsap"


def test_it_solves_where_no_compiler_can_be_found(installed, tmp_path):
    solve = [installed, "solve", REPOSITORY / "topologies/europe.gml", "--root", "London"]
    solved = subprocess.run(
        [*solve, "--terminals", "Rome,Paris"], cwd=tmp_path, env={"PATH": ""}, capture_output=True
    )
    assert (solved.returncode, b"optimal" in solved.stdout) == (0, True), solved


def test_it_runs_the_demo(installed, tmp_path):
    require_lab()
    demo = subprocess.run([installed, "demo"], cwd=tmp_path, capture_output=True)
    assert demo.returncode == 0, demo
    assert b"optimal" in demo.stdout
