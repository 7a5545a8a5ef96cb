"""How long a map's links are, and how long light takes to cross them."""

import math

import networkx as nx

from cdsma.errors import InputError

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
"""Light in glass travels at two thirds of its speed in a vacuum."""
SHORTEST_DELAY_MS = 0.01
"""Of an estimated delay: two routers in one city are still apart."""


def great_circle_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    """The distance between two places, each given as (longitude, latitude)."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))


def link_delays(graph: nx.Graph) -> dict[tuple[str, str], float]:
    """Each link's one-way delay in milliseconds, keyed as ``graph.edges`` lists the links.

    A link's own ``delay_ms`` is used first, then its ``length_km``, then the distance between its
    ends. A node without coordinates is put amid its neighbours. On a map with no coordinates at
    all, a link with no value gets the median of the others. Raises ``InputError`` if the map
    has nothing to go by.
    """
    delays: dict[tuple[str, str], float] = {}
    for a, b, link in graph.edges(data=True):
        if "delay_ms" in link:
            delays[a, b] = link["delay_ms"]
        elif "length_km" in link:
            delays[a, b] = _delay_over(link["length_km"])
    missing = [pair for pair in graph.edges if pair not in delays]
    if missing and sum("lat" in node for node in graph.nodes.values()) > 1:
        from topologies.geography import places

        place = places(graph)
        delays |= {(a, b): _delay_over(great_circle_km(place[a], place[b])) for a, b in missing}
    elif missing and delays:
        delays |= dict.fromkeys(missing, sorted(delays.values())[len(delays) // 2])
    elif missing:
        raise InputError(
            f"the map {graph.graph.get('name', '')} has no link delays, lengths or geographic "
            "coordinates; give every link the same delay with --delay MS"
        )
    return {pair: delays[pair] for pair in graph.edges}


def _delay_over(length_km: float) -> float:
    return max(length_km / FIBRE_KM_PER_MS, SHORTEST_DELAY_MS)
