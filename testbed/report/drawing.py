"""What all figures share: their style, and turning them into SVG and PDF."""

import contextlib
import io
import logging
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from testbed.record.wording import printable

WIDTH = 9.0
INK, MUTED, FAINT = "#1c2430", "#5d6877", "#dde2e8"
# Okabe and Ito's vermilion and blue, which differ in shape as well for print. One for each arm.
COLOURS = ("#d55e00", "#0072b2")
TINTS = ("#0b66b3", "#b5179e", "#00796b", "#8a4b12", "#5b3fc4", "#55720a", "#b0214d", "#3d4f63")
"""Of services, as on the live page."""
MARKERS = ("o", "s")
DASHES = ("-", "--")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 9,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#aab2bd",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": "#aab2bd",
    "ytick.color": "#aab2bd",
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "grid.color": "#e9ecf0",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


@dataclass(frozen=True)
class Picture:
    name: str
    """Its files' name, without a suffix."""
    caption: str
    svg: bytes
    pdf: bytes

    @property
    def inline(self) -> str:
        """The SVG as part of a page, with ids that no other picture has."""
        text = self.svg.decode()
        text = re.sub(r"<metadata>.*?</metadata>", "", text[text.index("<svg") :], flags=re.S)
        return re.sub(r'<g id="[\w.]+"', "<g", text)


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw the same whatever the user's matplotlibrc says."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def finish(figure: Figure, name: str, caption: str) -> Picture:
    svg, pdf = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": name}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    figure.set_layout_engine("none")
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, svg.getvalue(), pdf.getvalue())


def short(text: str, longest: int) -> str:
    """A user's text, fit for a figure. The middle goes, since labels differ at either end."""
    text = printable(text)
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"
