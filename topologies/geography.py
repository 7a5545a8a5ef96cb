"""Nodes on the globe: filling in those that have no coordinates, and flattening the result."""

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]


def known_points(graph: nx.Graph, first: str, second: str) -> Points:
    """Two attributes of every node, NaN where a node lacks them."""
    return np.array(
        [(node.get(first, np.nan), node.get(second, np.nan)) for node in graph.nodes.values()],
        dtype=float,
    )


def fill_in(graph: nx.Graph, points: Points) -> Points:
    """Put each node whose row is NaN at the mean of its neighbours."""
    missing = np.isnan(points).any(axis=1)
    if not missing.any():
        return points
    from scipy.sparse import identity
    from scipy.sparse.linalg import cg

    laplacian = nx.laplacian_matrix(graph, weight=None).astype(float)[missing]
    centre = points[~missing].mean(axis=0)
    # The slight pull to the centre settles parts that a cut link has left with no known node.
    system = laplacian[:, missing] + 1e-9 * identity(int(missing.sum()))
    pull = -laplacian[:, ~missing] @ (points[~missing] - centre)
    filled = points.copy()
    for axis in range(points.shape[1]):
        filled[missing, axis] = centre[axis] + cg(system, pull[:, axis], rtol=1e-9, maxiter=2000)[0]
    return filled


def unwrapped(graph: nx.Graph) -> Points:
    """Longitudes and latitudes, with the map cut open where no node is, not at 180°."""
    points = known_points(graph, "lon", "lat")
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    longitudes = np.unique(points[~np.isnan(points[:, 0]), 0])
    gaps = np.diff(longitudes)
    across_date_line = 360 - (longitudes[-1] - longitudes[0])
    # World maps keep the usual cut unless another is much better.
    if gaps.size and gaps.max() > max(across_date_line, 150):
        points[points[:, 0] <= longitudes[gaps.argmax()], 0] += 360
    return points


def places(graph: nx.Graph) -> dict[str, tuple[float, float]]:
    """Every node's (longitude, latitude), estimated where the map has none."""
    points = fill_in(graph, unwrapped(graph))
    return {node: (lon, lat) for node, (lon, lat) in zip(graph, points.tolist(), strict=True)}


def project(points: Points, frame: Points | None = None) -> Points:
    """Flatten (longitude, latitude) rows, north up.

    A country or a continent gets Lambert's equal-area projection about its middle, as in an
    atlas. Anything wider gets a plain cylindrical one. The choice is made for ``frame``, if given.
    """
    frame = points if frame is None else frame
    low, high = np.nanmin(frame, axis=0), np.nanmax(frame, axis=0)
    lon = np.radians(points[:, 0] - (low[0] + high[0]) / 2)
    lat, middle = np.radians(points[:, 1]), np.radians((low[1] + high[1]) / 2)
    if high[0] - low[0] > 100:
        return np.column_stack([lon * np.cos(np.radians(35)), lat])
    nearness = np.sin(middle) * np.sin(lat) + np.cos(middle) * np.cos(lat) * np.cos(lon)
    north = np.cos(middle) * np.sin(lat) - np.sin(middle) * np.cos(lat) * np.cos(lon)
    scale = np.sqrt(2 / (1 + nearness))
    return np.column_stack([scale * np.cos(lat) * np.sin(lon), scale * north])
