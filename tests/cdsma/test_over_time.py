"""The offline optimum, against a search of all schedules."""

import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest

from cdsma.network import RoutedGraph
from cdsma.over_time import Account, Moves
from cdsma.routing import Links


def small_case(seed):
    draw = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(5, 2, 0.5, seed=seed)
    graph.add_edge(*draw.sample(range(5), 2))
    for *_, link in graph.edges(data=True):
        link.update(weight=draw.randint(1, 9), delay_ms=draw.randint(1, 9))
    weight, distance = draw.choice([(None, "hops"), ("weight", "weight"), ("weight", "rtt")])
    network = RoutedGraph(Links(graph, weight), "sp", distance)
    hosts = sorted(draw.sample(range(5), draw.choice([3, 4])))
    demands = [np.array([draw.choice([0, 0, 0.1, 1]) for _ in graph]) + 0.01 for _ in range(5)]
    return network, hosts, [demand / demand.sum() for demand in demands]


@pytest.mark.parametrize("price", [0, 0.3, 1, 4])
def test_the_offline_cost_is_the_least_of_all_schedules(price):
    for seed in range(12):
        network, hosts, demands = small_case(seed)
        far = network.distances(range(5))
        ways = nx.DiGraph((a, b, {"weight": far[b, a]}) for a in hosts for b in hosts)
        away = nx.floyd_warshall(ways)  # One may move twice between two steps.
        costs = [far @ demand for demand in demands]
        least = min(
            sum(cost[node] for cost, node in zip(costs, schedule, strict=True))
            + price * sum(away[a][b] for a, b in itertools.pairwise([hosts[0], *schedule]))
            for schedule in itertools.product(hosts, repeat=len(demands))
        )
        account = Account(Moves(hosts, network, price), hosts[0])
        for cost in costs:
            account.serve(cost[hosts], 1)
        assert account.offline_cost == pytest.approx(least), seed


def test_an_account_by_hand():
    line = RoutedGraph(Links(nx.path_graph(4), None))
    account = Account(Moves(range(4), line, price=2), 0)
    account.serve(np.array([3.0, 2, 1, 0]), 1)
    account.move(2)
    account.serve(np.array([3.0, 2, 1, 0]), 4)
    account.serve(np.array([0.0, 1, 2, math.inf]), 0.5)
    assert (account.cost, account.move_cost, account.optimal_cost) == (3 + 4 + 1, 4, 0)
    assert account.fixed_host == 2
    # To node 3 at once for 6, and one hop back for 2 when it fails.
    assert account.offline_cost == 6 + 2 + 1
