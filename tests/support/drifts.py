"""Seeded drifts of demand, for the simulated search and for labs."""

import random

import networkx as nx

MAPS = ["topozoo/Abilene", "topozoo/Geant2012", "sndlib/germany50", "topozoo/Ans", "grid:4x4"]
WITHIN, SECONDS = 1.03, 20.0
"""The service is to be this near the optimum, this long after demand stops changing."""


def drift(graph, demand, seed, steps):
    """Demands that go from ``demand`` to one in which some region has most, in equal steps."""
    rng = random.Random(seed)
    hops = nx.single_source_shortest_path_length(graph, rng.choice(list(graph)))
    region = set(sorted(graph, key=hops.get)[: max(2, round(len(graph) * rng.uniform(0.2, 0.45)))])
    weight = {node: rng.uniform(0.5, 1.5) for node in graph}
    inside, share = sum(weight[node] for node in region), rng.uniform(0.65, 0.9)
    scale = {True: share / inside, False: (1 - share) / (sum(weight.values()) - inside)}
    end = {node: weight[node] * scale[node in region] for node in graph}
    return between(demand, end, steps)


def between(start, end, steps):
    return [
        {node: start[node] + (end[node] - start[node]) * step / steps for node in start}
        for step in range(1, steps + 1)
    ]
