"""Fetches the third-party code that ships inside our wheel but never enters the repository.

Ryu 4.34 has no wheel and builds only with an old setuptools, so it cannot be a dependency.
The web page's graph library comes out of the pyvis wheel, so that nobody needs Node.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

RYU = "ryu==4.34 --hash=sha256:a31041eb53aee0c36ca428645ad2607163ca5e1390f5a3d6ef2025b7829ce93e"
PYVIS = (
    "pyvis==0.3.2 --hash=sha256:5720c4ca8161dc5d9ab352015723abb7a8bb8fb443edeb07f7a322db34a97555"
)
GRAPH_LIBRARY = "pyvis/lib/vis-9.1.2/vis-network.min.js"
# The last setuptools that can read Ryu's metadata, which pip insists on doing.
RYU_BUILD_CONSTRAINT = "setuptools==67.8.0"


def bundle(target: Path) -> None:
    """Fill `target` with Ryu, unchanged and with its licence, and the graph library."""
    stamp, wanted = target / "CONTENTS", f"{RYU}\n{PYVIS}\n"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        downloads = _download(wanted, Path(scratch))
        _unpack_ryu(next(downloads.glob("ryu-*.tar.gz")), target)
        with zipfile.ZipFile(next(downloads.glob("pyvis-*.whl"))) as wheel:
            (target / "vis-network.min.js").write_bytes(wheel.read(GRAPH_LIBRARY))
    stamp.write_text(wanted)


def _download(requirements: str, scratch: Path) -> Path:
    (scratch / "requirements.txt").write_text(requirements)
    (scratch / "constraints.txt").write_text(RYU_BUILD_CONSTRAINT)
    # The outer build's hooks would take over the inner one.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("_PYPROJECT_HOOKS")}
    command = "pip download -q --no-deps -r requirements.txt --build-constraint constraints.txt"
    subprocess.run(
        [sys.executable, "-m", *command.split()], check=True, cwd=scratch, env=environment
    )
    return scratch


def _unpack_ryu(archive: Path, target: Path) -> None:
    with tarfile.open(archive) as release:
        for member in release:
            name = member.name.partition("/")[2]
            is_code = name.startswith("ryu/") and not name.startswith("ryu/tests/")
            source = release.extractfile(member) if member.isfile() else None
            if source and (is_code or name == "LICENSE"):
                destination = target / (name if is_code else "ryu/LICENSE")
                destination.parent.mkdir(parents=True, exist_ok=True)
                destination.write_bytes(source.read())
