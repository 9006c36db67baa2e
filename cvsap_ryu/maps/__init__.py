"""Network maps: from GraphML, GML, SNDlib, node-link JSON and CSV files, and from topohub."""

from cvsap_ryu.maps.loading import load_map
from cvsap_ryu.maps.network_map import MapLink, MapNode, NetworkMap

__all__ = ["MapLink", "MapNode", "NetworkMap", "load_map"]
