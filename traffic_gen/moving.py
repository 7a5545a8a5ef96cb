"""Models of demand that moves: users who travel the map, and a daily wave."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import islice

import networkx as nx
import numpy as np

from cdsma.errors import InputError
from topologies.source import shown
from traffic_gen.traces.trace import Trace, Users, zeros

HOP_CHANCE = 0.2
"""That a walker takes a hop in a step."""
MOST_WALKERS = 10_000
WALK_STEPS = 60
DAY = 24
"""Steps."""
_SHARPNESS = 3.0
"""Of the wave. Four hours from its peak, a node has a fifth of its peak's demand."""
_MOST_CELLS = 10**9


def is_moving_model(spec: str) -> bool:
    return spec.strip().lower().partition(":")[0] in ("walk", "sun")


def moving_demand(
    spec: str, graph: nx.Graph, seed: int, steps: int | None, services: Sequence[str] = ()
) -> Trace:
    """The trace of ``walk:U`` or ``sun``. More ``steps`` only add to its end."""
    model, _, users = spec.strip().lower().partition(":")
    if model == "sun" and not users:
        return _sun(graph, _checked(steps or 2 * DAY, len(graph)))
    if model == "sun" or not (users.isdecimal() and 1 <= float(users) <= MOST_WALKERS):
        raise InputError(
            f"--trace cannot be {shown(spec)}. Use sun, or walk:U with 1 to {MOST_WALKERS:,} "
            "users, as in walk:3."
        )
    width = (len(services) or 1) * (len(graph) + int(users))
    return _walk(graph, seed, _checked(steps or WALK_STEPS, width), int(users), services)


def _checked(steps: int, width: int) -> int:
    if steps * width > _MOST_CELLS:
        raise InputError(
            f"That trace would fill gigabytes. Use --steps {_MOST_CELLS // width} or fewer."
        )
    return steps


def _walk(graph: nx.Graph, seed: int, steps: int, users: int, services: Sequence[str]) -> Trace:
    walkers = [(k, user) for k in range(len(services) or 1) for user in range(1, users + 1)]
    nodes = list(graph)
    number = {node: place for place, node in enumerate(nodes)}
    at = zeros((steps, len(walkers)), np.int32)
    for column, (service, user) in enumerate(walkers):
        draw = random.Random(f"walk {seed} {service} {user}")
        at[:, column] = [number[node] for node in islice(_journey(graph, nodes, draw), steps)]
    names = tuple(f"{services[k]}-u{user}" if services else f"u{user}" for k, user in walkers)
    everyone = Users(names, tuple(service for service, _ in walkers), at)
    return Trace.of_users(nodes, [str(step) for step in range(steps)], everyone, services)


def _journey(graph: nx.Graph, nodes: Sequence[str], draw: random.Random) -> Iterator[str]:
    """A walker's node in each step. It goes to one random node after another."""
    here = draw.choice(nodes)
    ahead: list[str] = []
    while True:
        yield here
        if len(nodes) > 1 and draw.random() < HOP_CHANCE:
            while not ahead:
                ahead = nx.shortest_path(graph, here, draw.choice(nodes))[:0:-1]
            here = ahead.pop()


def _sun(graph: nx.Graph, steps: int) -> Trace:
    """The map's east has its peak at the first step of a day, and its west half a day later."""
    west, notes = _westward(graph)
    span = max(west.values()) or 1.0
    peak = np.array([west[node] / span * DAY / 2 for node in graph])
    demand = zeros((steps, 1, len(graph)))
    for step in range(steps):
        demand[step, 0] = np.exp(_SHARPNESS * (np.cos(math.tau * (step % DAY - peak) / DAY) - 1))
    return Trace(tuple(graph), [str(step) for step in range(steps)], demand, notes=notes)


def _westward(graph: nx.Graph) -> tuple[dict[str, float], tuple[str, ...]]:
    """How far each node lies west of the map's eastern edge, and what had to be assumed."""
    lon = {node: value % 360 for node, value in graph.nodes(data="lon") if value is not None}
    if len(lines := sorted(set(lon.values()))) < 2:
        hops = nx.single_source_shortest_path_length(graph, next(iter(graph)))
        edge = max(hops, key=hops.__getitem__)
        note = f"the map has no longitudes, so the sun rises at {edge} and crosses it hop by hop"
        return dict(nx.single_source_shortest_path_length(graph, edge)), (note,)
    # The edge is where the widest empty stretch begins, since a map may cross the date line.
    gaps = zip(lines, [*lines[1:], lines[0] + 360], strict=True)
    east, _ = max(gaps, key=lambda gap: gap[1] - gap[0])
    ways = nx.multi_source_dijkstra_path(graph, list(lon), weight=lambda *_: 1)
    west = {node: (east - lon[ways[node][0]]) % 360 for node in graph}
    if missing := len(graph) - len(lon):
        return west, (f"{missing} of the nodes have no longitude, and take their nearest node's",)
    return west, ()
