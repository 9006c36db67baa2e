"""What all pictures have in common: colours, text and file formats."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

FORMATS = ("svg", "png", "pdf")
INK, MUTED, LINK = "#1f2933", "#6b7682", "#d3d9df"
# Paul Tol's vibrant and muted schemes, which colour-blind readers tell apart.
SITE_COLOURS = ("#0077bb", "#ee7733", "#009988", "#aa3377", "#999933", "#33bbee", "#332288")
ROOT_COLOUR = "#cc3311"
# Names are text: `$` starts no formula, and an SVG keeps them searchable.
_STYLE = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "cvsap"}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def rendered(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(
        content,
        format=file_format,
        dpi=144,
        bbox_inches="tight",
        pad_inches=0.25,
        metadata={"Date": None} if file_format == "svg" else None,
    )
    return content.getvalue()
