"""Table 2's sweep on one map: cdsma beside a plain NetworkX version, in one run.

    scripts/python scripts/benchmarks/table2_sweep.py MAP [--runs N]

All take the same demands and starts and must find the same sizes, β and moves. The plain version
finds each optimum once, and asks NetworkX for the members' distances in each round. It is timed a
second time with those distances looked up in a table, which is the obvious way to speed it up.
The target is held against the faster of the two.
"""

import argparse
import sys
import time
from functools import partial
from statistics import fmean

import networkx as nx

import topologies
from testbed.reproduce.running import DEFAULT_RUNS
from testbed.reproduce.trials import GOOD_ENOUGH, LARGEST_SIZE, Trials, network_of, zipf_cases

TARGET = 20


def our_sweep(graph, cases_by_demand):
    network = network_of(graph)
    found = [Trials(network, cases).least_size() for cases in cases_by_demand]
    return [each and summary(each[0], each[1].runs) for each in found]


def summary(size, runs):
    return size, fmean(run.beta for run in runs), fmean(run.moves for run in runs)


def plain_sweep(graph, cases_by_demand, *, with_table=False):
    graph = nx.convert_node_labels_to_integers(graph)
    distance = dict(nx.all_pairs_shortest_path_length(graph))
    ask = distance.get if with_table else partial(nx.single_source_shortest_path_length, graph)
    return [plain_least_size(graph, distance, ask, cases) for cases in cases_by_demand]


def plain_least_size(graph, distance, distances_from, cases):
    costs = [
        {k: sum(case.demand[v] * distance[k][v] for v in graph) for k in graph} for case in cases
    ]
    optima = [min(cost.values()) for cost in costs]
    for size in range(2, min(len(graph), LARGEST_SIZE) + 1):
        betas, moves = [], []
        for case, cost, optimum in zip(cases, costs, optima, strict=True):
            for start in case.starts:
                path = plain_search(graph, distances_from, case.demand, start, size)
                betas.append(cost[path[-1]] / optimum)
                moves.append(len(path) - 1)
        if fmean(betas) <= GOOD_ENOUGH:
            return size, fmean(betas), fmean(moves)
    return None


def plain_search(graph, distances_from, demand, start, size):
    path = [start]
    while (best := plain_round(graph, distances_from, demand, path[-1], size)) not in path:
        path.append(best)
    return path


def plain_round(graph, distances_from, demand, host, size):
    next_hops, hops = nx.predecessor(graph, host, return_seen=True)
    outwards = sorted(graph, key=hops.get)
    paths = {host: 1}
    for node in outwards[1:]:
        paths[node] = sum(paths[hop] for hop in next_hops[node])

    def flow(absorbing):
        load = list(demand)
        for node in reversed(outwards):
            if node not in absorbing:
                for hop in next_hops[node]:
                    load[hop] += load[node] * paths[hop] / paths[node]
        return load

    load = flow(())
    members = sorted(graph, key=lambda n: (-round(load[n], 12), hops[n], n))[:size]
    effective = flow(set(members))
    distance = {k: distances_from(k) for k in members}
    cost = {k: sum(effective[v] * distance[k][v] for v in members) for k in members}
    return min(members, key=lambda n: (round(cost[n], 12), hops[n], n))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map")
    parser.add_argument("--runs", type=int, default=DEFAULT_RUNS)
    arguments = parser.parse_args()
    graph = topologies.load(arguments.map)
    cases = [zipf_cases(graph, exponent, arguments.runs, seed=1) for exponent in range(3)]
    print(f"{graph.graph['name']}: {len(graph)} nodes, {arguments.runs} searches at each size")

    seconds, answers = [], []
    # Ours is over too soon for one timing to be steady. Each repeat starts from nothing.
    for name, sweep, repeats in (
        ("cdsma", our_sweep, 5),
        ("plain NetworkX", plain_sweep, 1),
        ("with a table", partial(plain_sweep, with_table=True), 1),
    ):
        began = time.process_time()
        for _ in range(repeats):
            found = sweep(graph, cases)
        seconds.append((time.process_time() - began) / repeats)
        answers.append([row and tuple(round(value, 9) for value in row) for row in found])
        sizes = [row and row[0] for row in found]
        print(f"{name:15} {seconds[-1]:7.2f} s of CPU   sizes at Zipf 0, 1, 2: {sizes}")
    if not answers[0] == answers[1] == answers[2]:
        sys.exit(f"They disagree: {answers}")
    ratio = min(seconds[1:]) / seconds[0]
    verdict = "met" if ratio >= TARGET else "MISSED"
    print(f"The same results, {ratio:.1f} times faster than the faster NetworkX version.")
    print(f"The target is {TARGET}: {verdict}.")
    sys.exit(ratio < TARGET)


if __name__ == "__main__":
    main()
