"""The look that all plots share, and the ways to save one."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from station.errors import InputError
from station.files import replacing

# A palette that is safe for colour-blind readers.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#777777"

PRINTED_WIDTH_IN = 9.0
"""A figure this wide fills the 7.3 inches of an A4 page's text with labels of over 7 points."""

# matplotlib's style is global, and a web server draws on several threads.
_DRAWING = threading.RLock()
_FORMATS = ("png", "svg", "pdf")
_STYLE: dict[Any, Any] = {
    # A serial number with $ in it is not a formula.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "legend.fontsize": 8,
}


@contextmanager
def canvas(rows: int, columns: int, size_in: tuple[float, float]) -> Iterator[Any]:
    """Yield a 2-D array of axes, each `size_in` large. Save their figure inside the block."""
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A character that the font lacks is drawn as a box, so the warning adds nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((size_in[0] * columns, size_in[1] * rows + 0.4), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False)


def save(axes: Any, path: Path, title: str) -> None:
    kind = path.suffix[1:].lower() or "png"
    if kind not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    figure = axes.flat[0].figure
    figure.suptitle(title, fontweight="bold")
    with replacing(path) as partial:
        figure.savefig(partial, format=kind, dpi=110)


def as_png(axes: Any) -> bytes:
    image = io.BytesIO()
    axes.flat[0].figure.savefig(image, format="png", dpi=110)
    return image.getvalue()


def data_address(png: bytes) -> str:
    """Return an image as an address, for a page that needs no other file."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
