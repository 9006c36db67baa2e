"""The lab's networks for Mininet's own command. Use the `mn` that came with cvsap-ryu:

    sudo .venv/bin/mn --custom topologies/custom.py --topo europe --controller remote

`grid`, `fattree` and `europe` match the network files of those names in this folder.
`--topo map,TOPOLOGY` takes whatever `cvsap lab` takes.
"""

import inspect
import sys
from pathlib import Path

try:
    from cvsap_ryu.lab import LayoutTopo, load_layout
except ImportError:
    sys.exit("This mn cannot import cvsap_ryu. Use the one beside cvsap, such as .venv/bin/mn.")


def _topo(source):
    return LayoutTopo(load_layout(source))


# mn gives a custom file no __file__.
_FOLDER = Path(inspect.getfile(_topo)).parent

topos = {
    "grid": lambda: _topo("grid:3x3"),
    "fattree": lambda: _topo("fattree:4"),
    "europe": lambda: _topo(str(_FOLDER / "europe.gml")),
    "map": _topo,
}
