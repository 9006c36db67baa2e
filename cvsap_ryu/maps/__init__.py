"""Network maps: from files in the usual formats, and from topohub."""

from cvsap_ryu.maps.loading import load_map
from cvsap_ryu.maps.network_map import MapLink, MapNode, NetworkMap

__all__ = ["MapLink", "MapNode", "NetworkMap", "load_map"]
