"""Studies whose truth is known: one map under other names, and simulated differences."""

import random

import networkx as nx
import numpy as np

import topologies
from testbed.simulation import simulate_plan
from testbed.study.comparison import compare_placement, decide
from testbed.study.design import pairs
from testbed.study.inputs import gather, scratch_inputs
from testbed.study.metrics import BETA
from testbed.study.options import study_from
from testbed.study.statistics import LEVEL, bounded_p_value, equivalence_p_value, largest_change

MARGIN = 0.005

# Mean β under Zipf 1, and half its 95% interval, from a model that shares no code with ours.
# By map and subgraph size, for each of COLUMNS.
INDEPENDENT = {
    ("geant2012", 5): ((1.028, 0.004), (1.015, 0.002), (1.022, 0.004), (1.016, 0.003)),
    ("sndlib/germany50", 5): ((1.104, 0.007), (1.089, 0.007), (1.094, 0.007), (1.089, 0.007)),
    ("AS-2914.json", 10): ((1.033, 0.005), (1.029, 0.005), (1.027, 0.005), (1.027, 0.004)),
}
COLUMNS = ("single-path", "ECMP", "ECMP, one flow a node", "ECMP, 16 flows, one hash")


def renamed(spec, naming, folder):
    """The path of a copy of the map, with its names shuffled."""
    graph = topologies.load(str(spec))
    names = dict(
        zip(graph, random.Random(naming).sample(range(len(graph)), len(graph)), strict=True)
    )
    path = folder / f"naming-{naming}.txt"
    nx.write_edgelist(nx.relabel_nodes(graph, names), path, data=False)
    return path


def placement(topology, **flags):
    """What a study on the model finds of β, without its folder and its size curve."""
    study = study_from({"topology": [str(topology)], "simulate": True} | flags)
    with scratch_inputs(*gather(study, lambda _: None)) as inputs:
        betas = [
            tuple(simulate_plan(inputs.plan(pair, arm.key)).beta for arm in study.arms)
            for pair in pairs(study)
        ]
    found = compare_placement(BETA, betas, study.margin)
    decide([found])
    return found


def winner(found):
    return ("first", "second")[found.difference.mean < 0] if found.differs else None


def overlap(*intervals):
    return max(low for low, _ in intervals) <= min(high for _, high in intervals)


def agrees(ours, theirs):
    mean, half = theirs
    return overlap(ours.interval, (mean - half, mean + half))


# Differences in β with a given mean. In all but the first, nine pairs in ten tie, or more.
TRUTHS = {
    "no ties": lambda rng, n, mean: mean + rng.uniform(-0.12, 0.12, n),
    "even jumps": lambda rng, n, mean: (
        (rng.random(n) < 0.1) * (10 * mean + rng.uniform(-0.35, 0.35, n))
    ),
    "small gains, rare losses": lambda rng, n, mean: rng.choice(
        [0, mean / 0.09 - 0.04, 0.36], n, p=[0.9, 0.09, 0.01]
    ),
    "only the largest jumps": lambda rng, n, mean: rng.choice(
        [0, 0.5, -0.5], n, p=[0.99, 0.005 + mean, 0.005 - mean]
    ),
}


def conclusions(changes):
    """Whether the arms differ, and whether they are equivalent."""
    limit = largest_change(changes)
    p_values = bounded_p_value(changes, limit), equivalence_p_value(changes, limit, MARGIN)
    return tuple(p_value < LEVEL for p_value in p_values)


def studies(truth, pairs, mean, count):
    rng = np.random.default_rng(pairs)
    return [TRUTHS[truth](rng, pairs, mean) for _ in range(count)]
