"""How the readers grow with a file, how soon they refuse one, and how long a reload holds up.

Run `python -m benchmarks.readers`.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from cvsap_ryu.network.network_file import parse_network_file

MEMORY_CAP = 10**9


def edge_list(links):
    rows = (f"n{n},n{n // 3},{n % 90}.5,10G\n" for n in range(1, links + 1))
    return "source,target,cost,bandwidth\n" + "".join(rows)


def network_file(links):
    rows = (f"- {{from: {n}, to: {n + 1}, cost: 3.5, delay_ms: 2}}\n" for n in range(1, links + 1))
    return "links:\n" + "".join(rows)


def aliases():
    levels = (f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(12))
    return "a0: &a0 [1]\n" + "".join(levels)


def check(path):
    """The exit status, seconds and peak megabytes of `cvsap check` under the cap."""
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-m", "cvsap_ryu", "check", path],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), time.monotonic() - started, usage.ru_maxrss // 1000


def reload_times(text):
    """The whole reading, which a reload without pauses would block, and the longest stretch."""
    marks = [time.monotonic()]
    parse_network_file(text, "network.yaml", lambda: marks.append(time.monotonic()))
    marks.append(time.monotonic())
    return marks[-1] - marks[0], max(b - a for a, b in pairwise(marks))


def main():
    texts = {
        "10-links.csv": lambda: edge_list(10),
        "50,000-links.csv": lambda: edge_list(50_000),
        "490,000-links.csv": lambda: edge_list(490_000),
        "3,000,000-links.csv": lambda: "1,2\n" * 3_000_000,
        "20,000-links.yaml": lambda: network_file(20_000),
        "aliases.yaml": aliases,
        "3-GB.json": str,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            path = Path(folder, name)
            path.write_text(text())
            if name == "3-GB.json":
                os.truncate(path, 3 * 10**9)
            print("{:20} status {}  {:5.2f} s  {:4} MB".format(name, *check(path)))
    for links in (2000, 20_000):
        whole, longest = reload_times(network_file(links))
        print(
            f"reloading {links:,} links: {whole:.2f} s, at most {longest * 1000:.0f} ms at a time"
        )


if __name__ == "__main__":
    main()
