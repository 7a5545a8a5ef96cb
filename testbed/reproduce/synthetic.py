"""The experiments on generated maps: Table 1, Figures 4 and 5, the hubs and the ring."""

import random
from collections.abc import Sequence
from functools import partial
from statistics import fmean

import networkx as nx
import numpy as np

import topologies
from cdsma.model import Model, shares
from cdsma.view import Rules
from testbed.reproduce import published
from testbed.reproduce.findings import Cell, Row, Span, from_paper
from testbed.reproduce.trials import (
    Outcome,
    Trials,
    demand_name,
    drawn_cases,
    network_of,
    run_from,
    zipf_cases,
)
from traffic_gen.demand import cluster, zipf

FIGURE_4_SIZES = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40)
BA_GRAPHS = 10
HUB_SIZE = 10
"""The paper gives no size with its count of hub traps. This is the one of its Table 1."""
HUB_DEMANDS = 4
HEAVY_NODES = (2, 36)
"""The paper's nodes 3 and 37: it numbers from 1."""
HEAVY_WEIGHTS = (5, 20)
"""The paper gives no weight. 5 is the least that puts the optimum where its caption does."""


def table1(runs: int, seed: int) -> list[Row]:
    """Scattered against clustered demand on the 10×10 grid, with 10% of nodes in the subgraph."""
    graph = topologies.load("grid:10x10")
    network = network_of(graph)
    # The paper's contrasts are those of five-node clusters, so heads have four neighbours.
    heads = [node for node in graph if graph.degree[node] == 4]
    rng = random.Random(f"clusters {seed}")

    def clustered(exponent: int) -> dict[str, float]:
        return cluster(graph, exponent, rng, rng.choice(heads))

    rows = []
    for exponent, (contrast, scattered_beta, clustered_beta) in published.TABLE_1.items():
        scattered = zipf_cases(graph, exponent, runs, seed)
        clusters = drawn_cases(graph, partial(clustered, exponent), runs, rng)
        inside = sum(sorted(clusters[0].demand)[-5:])
        rows.append(
            Row(
                {"map": "grid:10x10", "exponent": exponent},
                {
                    "contrast": inside / (1 - inside),
                    "beta_scattered": Trials(network, scattered).run(Rules(10)).beta,
                    "beta_clustered": Trials(network, clusters).run(Rules(10)).beta,
                },
                {
                    "contrast": contrast,
                    "beta_scattered": from_paper(scattered_beta),
                    "beta_clustered": from_paper(clustered_beta),
                },
            )
        )
    return rows


def figure4(name: str, exponent: int, runs: int, seed: int) -> list[Row]:
    """β against subgraph size. A random map is drawn ten times, and each counts as one sample."""
    count = BA_GRAPHS if name.startswith("ba:") else 1
    trials = []
    for number in range(seed * count, (seed + 1) * count):
        graph = topologies.load(name, seed=number)
        cases = zipf_cases(graph, exponent, max(runs // count, 1), number)
        trials.append(Trials(network_of(graph), cases))
    rows = []
    for size in FIGURE_4_SIZES:
        outcomes = [each.run(Rules(size)) for each in trials]
        outcome = outcomes[0] if count == 1 else Outcome([each.runs for each in outcomes])
        rows.append(
            Row(
                {"map": name, "demand": demand_name(exponent), "size": size},
                {"beta": outcome.beta, "moves": outcome.moves},
            )
        )
    return rows


def traps(model: Model, size: int) -> list[int]:
    """The nodes, other than optimal ones, that a service never leaves."""
    runs = run_from(model, range(len(model.network)), Rules(size))
    return [node for node, run in enumerate(runs) if run.moves == 0 and run.beta > 1]


def figure5(seed: int) -> list[Row]:
    """The traps at each subgraph size, and the size from which there are none."""
    grid, scale_free = topologies.load("grid:7x7"), topologies.load("ba:100", seed=seed)
    rows = [_trap_row(grid, "uniform", [1] * len(grid), published.TRAPS_VANISH_UNIFORM)]
    for weight in HEAVY_WEIGHTS:
        demand = [weight if node in HEAVY_NODES else 1 for node in range(len(grid))]
        rows.append(_trap_row(grid, f"two nodes ×{weight}", demand, published.TRAPS_VANISH_HEAVY))
    return [*rows, _trap_row(scale_free, "uniform", [1] * len(scale_free), None)]


def _trap_row(graph: nx.Graph, name: str, demand: Sequence[int], paper: int | None) -> Row:
    model = Model(network_of(graph), shares(demand))
    found = {size: traps(model, size) for size in range(2, len(graph) + 1)}
    vanish = max((size for size in found if found[size]), default=1) + 1
    return Row(
        {"map": graph.graph["name"], "demand": name},
        {"optimum": model.optimum, "traps_vanish_at": vanish},
        {} if paper is None else {"traps_vanish_at": paper},
        traps={size: nodes for size, nodes in found.items() if size <= vanish},
    )


def hubs(runs: int, seed: int) -> list[Row]:
    """Section 6.1: from every start on ``ba:100``, how many searches end at a hub that is worse."""
    count = min(max(runs // 10, 2), 100)
    rng = random.Random(f"hubs {seed}")
    models: dict[int, list[list[Model]]] = {0: [], 1: []}
    for number in range(seed * count, (seed + 1) * count):
        graph = topologies.load("ba:100", seed=number)
        network = network_of(graph)
        drawn = (zipf(graph, 1, rng) for _ in range(HUB_DEMANDS))
        models[0].append([Model(network, shares([1] * len(graph)))])
        models[1].append([Model(network, shares(each[node] for node in graph)) for each in drawn])
    rows = []
    for exponent, size in (0, HUB_SIZE // 2), (0, HUB_SIZE), (0, 2 * HUB_SIZE), (1, HUB_SIZE):
        by_graph = [
            [fmean(counts) for counts in zip(*(hub_traps(m, size) for m in some), strict=True)]
            for some in models[exponent]
        ]
        keys = ("starts_trapped", "hubs", "by_first_move")
        ours: dict[str, Cell] = {
            key: Span(fmean(counts), min(counts), max(counts), count)
            for key, counts in zip(keys, zip(*by_graph, strict=True), strict=True)
        }
        paper = published.HUB_TRAPS[exponent] if size == HUB_SIZE else ()
        case = {"map": "ba:100", "demand": demand_name(exponent), "size": size}
        rows.append(Row(case, ours, dict(zip(keys, paper, strict=False))))
    return rows


def hub_traps(model: Model, size: int) -> tuple[int, int, int]:
    """The starts that end at a hub that is not optimal, those hubs, and the starts a move away.

    A hub has at least twice the mean number of links.
    """
    links = model.network.links
    is_hub = np.diff(links.first) >= 2 * len(links.tail) / len(links)
    runs = run_from(model, range(len(links)), Rules(size))
    trapped = [run for run in runs if run.beta > 1 and is_hub[run.steps[-1].host]]
    ends = {run.steps[-1].host for run in trapped}
    return len(trapped), len(ends), sum(run.moves <= 1 for run in trapped)


def ring() -> list[Row]:
    """Proposition 4.1: one heavy node, and the service opposite it."""
    rows = []
    for nodes, weight in (100, 5), (100, 20), (200, 50):
        network = network_of(topologies.load(f"ring:{nodes}"))
        model = Model(network, shares([weight] + [1] * (nodes - 1)))
        plain, verified = (
            run_from(model, [nodes // 2], Rules(5, policy))[0] for policy in ("cdsma", "verified")
        )
        rows.append(
            Row(
                {"map": f"ring:{nodes}", "heavy_demand": weight, "size": 5},
                {"beta": plain.beta, "beta_verified": verified.beta},
                {"beta": 1 + 2 * (weight - 1) / nodes},
            )
        )
    return rows
