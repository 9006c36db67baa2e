"""Pictures of an instance and its trees."""

from cvsap_ryu.drawing.picture import draw
from cvsap_ryu.drawing.style import FORMATS
from cvsap_ryu.drawing.tradeoff import draw_tradeoff

__all__ = ["FORMATS", "draw", "draw_tradeoff"]
