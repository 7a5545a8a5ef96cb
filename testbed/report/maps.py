"""Two pictures of one map side by side, with the load on each link."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from testbed.report.drawing import INK, MUTED, TINTS, new_figure, short
from topologies.layout import positions

_IDLE = "#ccd2da"
_LOADS = ListedColormap(colormaps["magma_r"](np.linspace(0.14, 0.86, 64)))
_START: dict[str, Any] = {"marker": "^", "ms": 9, "mfc": "white", "mec": INK, "mew": 1.3}
_HOST: dict[str, Any] = {"marker": "*", "ms": 17, "mfc": "#00a878", "mec": "white", "mew": 0.9}
_OPTIMUM: dict[str, Any] = {"marker": "o", "ms": 19, "mfc": "none", "mec": "#007a57", "mew": 1.4}
_MOVE = {
    "arrowstyle": "-|>",
    "connectionstyle": "arc3,rad=0.35",
    "shrinkA": 6,
    "shrinkB": 8,
    "color": "#00946a",
    "lw": 1.4,
    "path_effects": [patheffects.withStroke(linewidth=3, foreground="white")],
}

Points = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Panel:
    title: str
    detail: str
    links: Sequence[tuple[str, str, float]]
    path: Sequence[str]
    """The service is at the last of these."""
    optimum: str | None
    hosts: Sequence[str] = ()
    """In place of a path, where each of several services is."""


def node_name(graph: nx.Graph, node: str | None) -> str:
    if node is None:
        return "–"
    return str(graph.nodes[node].get("label") or node) if node in graph else node


def link_maps(graph: nx.Graph, demand: Mapping[str, float], panels: Sequence[Panel]) -> Figure:
    points = positions(graph)
    xs, ys = zip(*points.values(), strict=True)
    width, height = max(xs) - min(xs), max(ys) - min(ys)
    figure = new_figure(1.5 + 4.2 * min(1.15, (height + 0.16) / (width + 0.16)))
    rows = figure.add_gridspec(2, height_ratios=(figure.get_figheight() - 0.75, 0.75))
    maps, keys = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    heaviest = max((load for panel in panels for _, _, load in panel.links), default=0) or 1.0
    for column, panel in enumerate(panels):
        axes = maps.add_subplot(1, len(panels), column + 1)
        axes.set(xlim=(min(xs) - 0.08, max(xs) + 0.08), ylim=(min(ys) - 0.08, max(ys) + 0.08))
        axes.set_aspect("equal", adjustable="box", anchor="N")
        axes.set_axis_off()
        axes.set_title(panel.title, loc="center", pad=20)
        axes.annotate(
            panel.detail,
            (0.5, 1),
            xytext=(0, 5),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            color=MUTED,
            size=9,
        )
        _draw_network(axes, graph, points, demand, panel, heaviest)
        _draw_service(axes, graph, points, panel)
        _draw_services(axes, points, panel.hosts)

    marks = {
        "service": _HOST | {"ms": 14},
        "optimum": _OPTIMUM | {"ms": 11},
        "start": _START | {"ms": 7},
        "demand": {"marker": "o", "ms": 7, "mfc": "#8b96a5", "mec": "white"},
    }
    if panels[0].hosts:
        marks = {"services, by number": {"marker": "s", "color": INK}, "demand": marks["demand"]}
    handles = [Line2D([], [], ls="", label=label, **mark) for label, mark in marks.items()]
    keys.legend(
        handles=handles,
        ncols=4,
        loc="center",
        bbox_to_anchor=(0.25, 0.7),
        handletextpad=0.1,
        columnspacing=1,
    )
    bar = figure.colorbar(
        ScalarMappable(Normalize(0, heaviest), _LOADS),
        cax=keys.add_axes((0.58, 0.72, 0.34, 0.13)),
        orientation="horizontal",
        format=PercentFormatter(1, decimals=None if heaviest < 0.08 else 0),
        label="Link load, as a share of all requests",
    )
    bar.ax.spines["outline"].set_visible(False)
    return figure


def _draw_network(
    axes: Axes,
    graph: nx.Graph,
    points: Points,
    demand: Mapping[str, float],
    panel: Panel,
    heaviest: float,
) -> None:
    fine = min(1.0, max(0.35, math.sqrt(80 / len(graph))))
    idle = [(points[a], points[b]) for a, b in graph.edges]
    axes.add_collection(LineCollection(idle, colors=_IDLE, linewidths=0.7 * fine))
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for a, b, load in panel.links:
        if load > 0 and graph.has_edge(a, b):
            loads[min(a, b), max(a, b)] += load / heaviest
    busy = sorted(loads, key=loads.__getitem__)
    axes.add_collection(
        LineCollection(
            [(points[a], points[b]) for a, b in busy],
            colors=[_LOADS(float(loads[link])) for link in busy],
            linewidths=[0.9 * fine + 6.5 * loads[link] for link in busy],
            capstyle="round",
        )
    )
    xs, ys = zip(*(points[node] for node in graph), strict=True)
    areas = [7 * fine + 420 * min(demand.get(node, 0), 0.5) for node in graph]
    axes.scatter(xs, ys, areas, "#8b96a5", edgecolors="white", linewidths=0.5 * fine, zorder=3)


def _draw_services(axes: Axes, points: Points, hosts: Sequence[str]) -> None:
    for node in dict.fromkeys(hosts):
        here = [number for number, host in enumerate(hosts) if host == node]
        numbers = " ".join(str(number + 1) for number in here)
        colour = TINTS[here[0] % len(TINTS)] if len(here) == 1 else INK
        axes.annotate(
            numbers if len(here) <= 2 else f"×{len(here)}",
            points[node],
            ha="center",
            va="center",
            size=8 if len(hosts) <= 12 else 6,
            color="white",
            weight="bold",
            bbox={"boxstyle": "round,pad=0.25", "fc": colour, "ec": "white", "lw": 0.7},
            zorder=6,
        ).set_in_layout(False)


def _draw_service(axes: Axes, graph: nx.Graph, points: Points, panel: Panel) -> None:
    path = [node for node in panel.path if node in points]
    if not path:
        return
    for here, there in itertools.pairwise(path):
        axes.annotate("", points[there], points[here], arrowprops=_MOVE, zorder=4)
    start, host = path[0], path[-1]
    for node, mark in ((start, _START), (panel.optimum, _OPTIMUM), (host, _HOST)):
        if node is not None and node in points and not (mark is _START and start == host):
            axes.plot(*points[node], zorder=5, **mark)
    host_on_top = points[host][1] >= points[start][1]
    for node, above in {start: not host_on_top, host: host_on_top}.items():
        axes.annotate(
            short(node_name(graph, node), 24),
            points[node],
            xytext=(0, 14 if above else -14),
            textcoords="offset points",
            ha="center",
            va="bottom" if above else "top",
            size=9,
            weight="bold" if node == host else "normal",
            bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85},
            zorder=6,
        ).set_in_layout(False)
