"""Pictures of an instance and its tree."""

from cvsap_ryu.drawing.picture import FORMATS, draw

__all__ = ["FORMATS", "draw"]
