"""Studies whose truth is known: one map under other names, and simulated differences."""

import random

import networkx as nx
import numpy as np

import topologies
from testbed.study.analysis import analyse
from testbed.study.design import pairs
from testbed.study.inputs import gather, scratch_inputs
from testbed.study.judging import Evidence, judge
from testbed.study.limits import limits_of
from testbed.study.metrics import BY_KEY
from testbed.study.options import study_from
from testbed.study.records import RunRecord
from testbed.study.runner import Job, Runner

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


def on_model(topology, **flags):
    """A study's analysis, without its folder and its size curve."""
    study = study_from({"topology": [str(topology)], "simulate": True} | flags)
    with scratch_inputs(*gather(study, lambda _: None)) as inputs:
        runner = Runner(inputs, for_report=False)
        jobs = (Job(pair, arm.key, 1) for pair in pairs(study) for arm in study.arms)
        return analyse(inputs.manifest, [runner.run(job, None) for job in jobs])


def placement(topology, **flags):
    return on_model(topology, **flags).outcomes[0].subject


def winner(found):
    return ("first", "second")[found.difference.mean < 0] if found.differs else None


def overlap(*intervals):
    return max(low for low, _ in intervals) <= min(high for _, high in intervals)


def agrees(ours, theirs):
    mean, half = theirs
    return overlap(ours.interval, (mean - half, mean + half))


# Differences in β with a given mean, and the most that a pair could differ by.
DIFFERENCES = {
    "no ties": (lambda rng, size, mean: mean + rng.uniform(-0.12, 0.12, size), 0.5),
    "even jumps": (
        lambda rng, size, mean: (
            (rng.random(size) < 0.1) * (10 * mean + rng.uniform(-0.35, 0.35, size))
        ),
        0.5,
    ),
    "small gains, rare losses": (
        lambda rng, size, mean: rng.choice(
            [0, mean / 0.09 - 0.04, 0.36], size, p=[0.9, 0.09, 0.01]
        ),
        0.5,
    ),
    "only the largest jumps": (
        lambda rng, size, mean: rng.choice(
            [0, 0.5, -0.5], size, p=[0.99, 0.005 + mean, 0.005 - mean]
        ),
        0.5,
    ),
    "rare jumps of up to 5": (
        lambda rng, size, mean: np.where(
            rng.random(size) < 0.001, rng.uniform(3, 5, size), (mean - 0.004) / 0.999
        ),
        5.0,
    ),
}


def _plain(name):
    def studies(rng, size, at_margin):
        draw, limit = DIFFERENCES[name]
        return [
            Evidence(row, (-limit, limit), MARGIN) for row in draw(rng, size, MARGIN * at_margin)
        ]

    return studies


def _flagged(chances, short_is_worse):
    """Each round of an arm's search is flagged with that arm's chance."""

    def studies(rng, size, at_margin):
        rounds = rng.integers(1, 7, (2, *size))
        lengths = np.reshape(short_is_worse, (2, 1, 1))
        betas = 1 + 0.04 * np.where(lengths, 6 - rounds, rounds - 1)
        changes = betas[1] - betas[0] - MARGIN * at_margin
        flags = rng.random(rounds.shape) > (1 - np.reshape(chances, (2, 1, 1))) ** rounds
        return [
            Evidence(
                row[~(a | b)], (-0.21, 0.21), MARGIN, row[a | b], 0, ((a > b).sum(), (b > a).sum())
            )
            for row, a, b in zip(changes, *flags, strict=True)
        ]

    return studies


def _latency(draw):
    """Both means are 20 ms, or the second is a margin of 2 ms more. Only one arm is skewed."""

    def studies(rng, size, at_margin):
        first, second = rng.normal(20, 0.5, size), draw(rng, size) * (20 + 2 * at_margin)
        return [
            Evidence(b - a, _latency_limits(a.max(), b.max()), 2.0)
            for a, b in zip(first, second, strict=True)
        ]

    return studies


def _latency_limits(*largest):
    which = {"pair": 1, "case": 1, "routing": "sp", "seed": 0, "start": "0"}
    both = tuple(RunRecord(**which, latency_after_ms=each) for each in largest)
    return limits_of(BY_KEY["latency_after_ms"], [both]).difference


TRUTHS = {name: _plain(name) for name in DIFFERENCES} | {
    "one arm flagged by length": _flagged((0, 0.13), (True, True)),
    "both flagged by length": _flagged((0.07, 0.07), (False, True)),
    "log-normal latency": _latency(lambda rng, size: rng.lognormal(-0.5, 1, size)),
    "latency with rare stalls": _latency(
        lambda rng, size: np.where(rng.random(size) < 0.02, 5, 0.9 / 0.98)
    ),
}


def studies(truth, pairs, count, *, at_margin):
    """The evidence of studies whose arms have the same mean, or differ by just the margin."""
    return TRUTHS[truth](np.random.default_rng(pairs), (count, pairs), at_margin)


def errors(truth, pairs, count):
    """For each study with no difference whether it found one, and the same for equivalence."""
    none, some = (studies(truth, pairs, count, at_margin=each) for each in (False, True))
    return (
        [bool(judge([each])[0].direction) for each in none],
        [judge([each])[0].equivalent for each in some],
    )


def is_decided(changes, limit):
    return judge([Evidence(changes, (-limit, limit), MARGIN)])[0].conclusion != "too_few_pairs"
