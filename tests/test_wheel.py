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
    assert "-py3-none-" in wheel.name


def test_it_runs_the_demo(wheel, tmp_path):
    require_lab()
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
    demo = subprocess.run([home / "bin" / "cvsap", "demo"], cwd=tmp_path, capture_output=True)
    assert demo.returncode == 0, demo
    assert b"optimal" in demo.stdout
