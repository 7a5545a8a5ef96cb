"""Each node's share of the requests: from a model, from the map or from a file."""

import math
import os
import random
from collections.abc import Callable

import networkx as nx

from cdsma.errors import InputError
from cdsma.model import shares
from traffic_gen.demand_files import map_demand, read_demand

_MODELS = ("uniform", "zipf", "cluster")
_USAGE = "Use uniform, zipf:S, cluster:S, cluster:S:R, map, or a file with rows node,demand."


def is_model(spec: str) -> bool:
    """Whether ``spec`` names a demand model. A file of the same name is ``./uniform``."""
    return spec.partition(":")[0].strip().lower() in _MODELS


def make_demand(
    spec: str, graph: nx.Graph, seed: int, *, warn: Callable[[str], None] | None = None
) -> dict[str, float]:
    """Every node's share of all demand, in node order. The seed ranks the nodes of a model.

    ``spec`` is any value of ``--demand``, such as ``zipf:1`` or a file, and ``warn`` is called with
    each warning. Returns ``{node: share}``. Raises ``InputError`` if ``spec`` cannot be used.
    """
    if is_model(spec):
        demand = _from_model(spec, graph, random.Random(f"demand {seed}"))
    elif spec.strip().lower() == "map":
        demand = map_demand(graph, warn=warn)
    elif os.path.exists(os.path.expanduser(spec)):
        demand = read_demand(spec, graph, warn=warn)
    else:
        raise InputError(f"There is no demand model or file {spec!r}. {_USAGE}")
    return dict(zip(graph, shares(demand.get(node, 0.0) for node in graph), strict=True))


def zipf(graph: nx.Graph, exponent: float, rng: random.Random) -> dict[str, float]:
    """The nodes are ranked at random, and the nth has a demand of 1 / n**exponent."""
    return _by_rank(rng.sample(list(graph), len(graph)), exponent)


def cluster(
    graph: nx.Graph, exponent: float, rng: random.Random, head: str, radius: int = 1
) -> dict[str, float]:
    """Zipf demand whose top ranks go to ``head`` and the nodes within ``radius`` (section 6.1)."""
    hops = nx.single_source_shortest_path_length(graph, head, cutoff=radius)
    shuffled = rng.sample(list(graph), len(graph))
    return _by_rank(sorted(shuffled, key=lambda node: hops.get(node, math.inf)), exponent)


def _by_rank(ranked: list[str], exponent: float) -> dict[str, float]:
    return {node: float(rank) ** -exponent for rank, node in enumerate(ranked, 1)}


def _from_model(spec: str, graph: nx.Graph, rng: random.Random) -> dict[str, float]:
    match [part.strip() for part in spec.lower().split(":")]:
        case ["uniform"]:
            return dict.fromkeys(graph, 1.0)
        case ["zipf", exponent]:
            return zipf(graph, _exponent(exponent, spec), rng)
        case ["cluster", exponent]:
            return cluster(graph, _exponent(exponent, spec), rng, rng.choice(list(graph)))
        case ["cluster", exponent, hops] if hops.isdecimal() and len(hops) < 10:
            head = rng.choice(list(graph))
            return cluster(graph, _exponent(exponent, spec), rng, head, int(hops))
    raise InputError(f"The demand {spec!r} is incomplete or malformed. {_USAGE}")


def _exponent(text: str, spec: str) -> float:
    try:
        exponent = float(text)
    except ValueError:
        exponent = math.nan
    if not 0 <= exponent < math.inf:
        raise InputError(
            f"In the demand {spec!r}, the exponent must be a number that is 0 or more, such as 1.2."
        )
    return exponent
