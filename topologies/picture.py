"""A picture of a map, with as many labels as fit."""

import io
import math
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from cdsma.errors import InputError
from topologies.layout import positions
from topologies.source import counted
from topologies.writers import save

SUFFIXES = (".png", ".svg", ".pdf")
MAX_NODES = 20_000
_MOST_LABELS = 120
_NODE, _LINK, _INK = "#1f6fb2", "#9aa7b4", "#1c2733"
_SIDES = ((1, 0, "left", "center"), (-1, 0, "right", "center"))
_ENDS = ((0, 1, "center", "bottom"), (0, -1, "center", "top"))


def draw(graph: nx.Graph, path: Path) -> None:
    """Save the picture as PNG, SVG or PDF. A node's size shows its number of links."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell a picture format from {path}: end it in .png, .svg or .pdf")
    if len(graph) > MAX_NODES:
        raise InputError(f"a picture holds up to {MAX_NODES:,} nodes, and the map has more")
    place = positions(graph)
    points = np.array(list(place.values()))
    width, height = points.max(axis=0)
    inches = min(14.0, 6 + 0.45 * math.sqrt(len(graph)))
    figure = Figure(figsize=(inches * max(width, 0.6) + 2, inches * height + 1.6), dpi=110)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    spare = (figure.get_figwidth() / inches - width) / 2
    axes.set(xlim=(-spare, width + spare), ylim=(-0.7 / inches, height + 0.9 / inches))

    scale = min(1.0, max(0.1, math.sqrt(60 / len(graph))))
    lines = [(place[a], place[b]) for a, b in graph.edges]
    axes.add_collection(LineCollection(lines, colors=_LINK, linewidths=0.3 + scale), autolim=False)
    across = {node: scale**0.7 * min(20, 5 + 2 * math.sqrt(links)) for node, links in graph.degree}
    areas = [size**2 for size in across.values()]
    x, y = points.T
    axes.scatter(x, y, s=areas, c=_NODE, edgecolors="white", linewidths=scale, zorder=2)
    counts = f"{counted(len(graph), 'node')}, {counted(graph.number_of_edges(), 'link')}"
    title = f"{_short(graph.graph.get('name', ''), 50)}: {counts}"
    figure.text(0.02, 0.975, title, va="top", size=13, color=_INK, parse_math=False)
    figure.text(0.02, 0.015, graph.graph.get("credit", ""), size=8, c="#5b6875", parse_math=False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        _label(axes, graph, place, across)
        figure.savefig(picture, format=path.suffix[1:].lower())
    save(picture.getvalue(), path)


def _short(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _label(
    axes: Axes, graph: nx.Graph, place: dict[str, tuple[float, float]], across: dict[str, float]
) -> None:
    """Label the best-linked nodes first, each on a side where it covers no node or label."""
    centres = axes.transData.transform(list(place.values()))
    radii = np.array(list(across.values()))[:, None] * axes.figure.dpi / 72 * 0.4
    taken = np.hstack([centres - radii, centres + radii])
    for node in sorted(graph, key=graph.degree, reverse=True)[:_MOST_LABELS]:
        text = axes.annotate(
            _short(graph.nodes[node].get("label", node), 22),
            place[node],
            xytext=(0, 0),
            textcoords="offset points",
            size=9 if len(graph) <= 100 else 8,
            color=_INK,
            parse_math=False,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
        reach = across[node] / 2 + 2
        for right, up, horizontal, vertical in (*_SIDES, *_ENDS):
            text.set(position=(right * reach, up * reach), ha=horizontal, va=vertical)
            box: Bbox = text.get_window_extent()
            overlaps = (taken[:, :2] < box.max).all(axis=1) & (taken[:, 2:] > box.min).all(axis=1)
            if not overlaps.any() and 0 < box.x0 < box.x1 < axes.bbox.x1:
                taken = np.vstack([taken, box.padded(2).extents])
                break
        else:
            text.remove()
