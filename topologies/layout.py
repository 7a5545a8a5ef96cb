"""Where to draw each node of a map."""

from typing import Any

import networkx as nx
import numpy as np

from topologies.geography import Points, fill_in, known_points, project, unwrapped

_STRESS_NODES = 1500
"""Up to here every pair of nodes is weighed, which takes time and memory in the square."""
_PIVOTS = 50
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def positions(graph: nx.Graph) -> dict[str, tuple[float, float]]:
    """A place for every node, the same each time, with y up and the longer side from 0 to 1.

    Geography is used where at least a third of the nodes have it, then the map's own plane, and
    otherwise distances in the picture follow distances in hops. Nodes that would hide each other
    are moved apart.
    """
    if len(graph) < 2:
        return dict.fromkeys(graph, (0.0, 0.0))
    if is_geographic(graph):
        points = fill_in(graph, project(unwrapped(graph)))
    elif _is_usable(plane := known_points(graph, "x", "y")):
        points = fill_in(graph, plane)
    else:
        points = _by_hops(graph)
    points = _fit(_spread(_fit(points))).round(6)
    return {node: (x, y) for node, (x, y) in zip(graph, points.tolist(), strict=True)}


def is_geographic(graph: nx.Graph) -> bool:
    """Whether ``positions`` follows the nodes' longitudes and latitudes."""
    return _is_usable(known_points(graph, "lon", "lat"))


def _is_usable(points: Points) -> bool:
    known = points[~np.isnan(points).any(axis=1)]
    return 3 * len(known) >= len(points) and len(np.unique(known, axis=0)) >= min(3, len(points))


def _fit(points: Points) -> Points:
    fitted: Points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    return fitted


def adjacency_of(graph: nx.Graph) -> Any:
    """The sparse adjacency matrix, with the 32-bit indexes that older SciPy's searches need."""
    adjacency = nx.to_scipy_sparse_array(graph, weight=None, format="csr", dtype=float)
    adjacency.indices = adjacency.indices.astype(np.int32)
    adjacency.indptr = adjacency.indptr.astype(np.int32)
    return adjacency


def _by_hops(graph: nx.Graph) -> Points:
    """Pivot MDS (Brandes and Pich), refined by stress majorization (Gansner, Koren and North)."""
    from scipy.sparse.csgraph import dijkstra

    size = len(graph)
    adjacency = adjacency_of(graph)

    def hops_from(nodes: list[int] | None) -> Points:
        hops: Points = dijkstra(adjacency, indices=nodes, unweighted=True)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # between parts cut apart
        return hops

    rows = [hops_from([0])[0]]
    nearest = rows[0]
    while len(rows) < min(_PIVOTS, size):  # each pivot is the node farthest from the others
        rows.append(hops_from([int(nearest.argmax())])[0])
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    # Leaves of one router start on one spot, and only noise can tell them apart.
    points = _fit(points) + np.random.default_rng(0).normal(0, 0.004, (size, 2))
    if size <= _STRESS_NODES:
        points = _relax(points * max(row.max() for row in rows), hops_from(None))
    points -= points.mean(axis=0)
    widest_first: Points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return widest_first * np.where(widest_first[0] > 0, -1, 1)


def _relax(points: Points, hops: Points) -> Points:
    """Move the points until their distances match ``hops``, near pairs counting most."""
    np.fill_diagonal(hops, np.inf)
    pull = (1 / hops).astype(np.float32)
    weights = pull**2
    total = weights.sum(axis=1, keepdims=True)
    now = before = points.astype(np.float32)
    for _ in range(min(400, 60 + 40_000 // len(points))):
        apart = np.subtract.outer(now[:, 0], now[:, 0]) ** 2
        apart += np.subtract.outer(now[:, 1], now[:, 1]) ** 2
        push = pull / np.sqrt(apart + 1e-9)
        # einsum, since BLAS would start threads that cost more than these thin products.
        moved = np.einsum("ij,kj->ik", weights - push, np.ascontiguousarray(now.T))
        best = (moved + push.sum(axis=1, keepdims=True) * now) / total
        now, before = now + 0.9 * (best - now) + 0.8 * (now - before), now
    return now.astype(np.float64)


def _spread(points: Points) -> Points:
    """Push apart the nodes that are too close to be told apart in a picture."""
    from scipy.spatial import KDTree

    size = len(points)
    gap = min(0.04, 0.3 * np.sqrt(max(points.max(axis=0).prod(), 0.1) / size))
    if size > 4 * _STRESS_NODES:
        return points
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    if nearest.min() > 0.9 * nearest.max() > 0:
        return points  # a grid or a ring, which is as even as it can be
    # Nodes on one spot go round it like the seeds of a sunflower.
    points = points.copy()
    seen: dict[tuple[float, ...], int] = {}
    for index, spot in enumerate(map(tuple, (points / gap * 8).round().tolist())):
        turn = seen[spot] = seen.get(spot, -1) + 1
        angle = turn * _GOLDEN_ANGLE
        points[index] += 0.55 * gap * np.sqrt(turn) * np.array([np.cos(angle), np.sin(angle)])
    for _ in range(60):
        a, b = KDTree(points).query_pairs(0.95 * gap, output_type="ndarray").T
        if not len(a):
            break
        offset = points[a] - points[b]
        distance = np.linalg.norm(offset, axis=1, keepdims=True) + 1e-12
        step = offset / distance * (gap - distance) * 0.4
        np.add.at(points, a, step)
        np.add.at(points, b, -step)
    return points
