"""The fixed part of a picture: where the nodes are, and the land under them."""

from collections.abc import Iterable

import msgspec
import networkx as nx
import numpy as np

from testbed.web import land
from topologies.geography import Points, project, unwrapped
from topologies.layout import is_geographic, positions

SIDE = 2000
"""The length of the longer side of the box around the nodes."""

_MARGIN = 1.2 * SIDE
"""How far land goes on around the nodes, so that it fills a wide window."""
_GRAIN = 5
_MOST_RIGID_NODES = 100
_SMALLEST_DEGREES = 1.0
"""A map of one town is finer than the coastlines."""


class Scene(msgspec.Struct):
    """Coordinates have y down. ``land`` and ``borders`` are SVG paths."""

    width: float
    height: float
    places: list[tuple[float, float]]
    """In node order."""
    elastic: bool = False
    """Whether the picture may be stretched to fill a window."""
    land: str = ""
    borders: str = ""
    credit: str = ""


def make_scene(graph: nx.Graph) -> Scene:
    by_node = positions(graph)
    places = np.array([by_node[node] for node in graph]) * (SIDE, -SIDE)
    places -= places.min(axis=0)
    width, height = places.max(axis=0).round(1).tolist()
    scene = Scene(width, height, [(x, y) for x, y in places.round(1).tolist()])
    if is_geographic(graph):
        _add_land(scene, unwrapped(graph), places)
    else:
        scene.elastic = len(graph) > _MOST_RIGID_NODES
    credits = (graph.graph.get("credit"), land.CREDIT if scene.land else None)
    scene.credit = " · ".join(str(credit) for credit in credits if credit)
    return scene


def _add_land(scene: Scene, degrees: Points, places: Points) -> None:
    known = ~np.isnan(degrees).any(axis=1)
    frame = degrees[known]
    span = float(np.ptp(frame, axis=0).max())
    if span < _SMALLEST_DEGREES:
        return

    # The layout scales the projection and nudges crowded nodes, so its scale is fitted here.
    flat, drawn = project(frame) * (1, -1), places[known]
    middle, drawn_middle = flat.mean(axis=0), drawn.mean(axis=0)
    scale = ((flat - middle) * (drawn - drawn_middle)).sum() / ((flat - middle) ** 2).sum()

    def path(shapes: Iterable[Points], ending: str) -> str:
        flattened = (project(shape, frame) * (1, -1) for shape in shapes)
        return "".join(_outline((s - middle) * scale + drawn_middle, ending) for s in flattened)

    centre = (frame.min(axis=0) + frame.max(axis=0)) / 2
    reach = np.array([260.0 if span > 100 else min(4 * span, 130.0), 2 * span])
    low, high = np.maximum(centre - reach, (-720, -60)), np.minimum(centre + reach, (720, 85))
    detail = span / 120
    scene.land = path(land.coasts(low, high, detail), "z")
    scene.borders = path(land.borders(low, high, detail), "")


def _outline(points: Points, ending: str) -> str:
    """An SVG path through the points, without those that no screen would tell apart."""
    points = points.clip(-_MARGIN, SIDE + _MARGIN)
    if np.ptp(points, axis=0).min() == 0:
        return ""  # wholly outside
    cells = points // _GRAIN
    kept = points[np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)]].round().astype(int)
    if len(kept) < 2:
        return ""
    steps = " ".join(map(str, np.diff(kept, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{kept[0, 0]} {kept[0, 1]}l{steps}{ending}"
