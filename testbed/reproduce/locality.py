"""Section 6.3: cDSMA against LOM, as Table 3 and as the claims that the paper draws from it."""

import math
import random
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cdsma.model import Model
from cdsma.view import Rules, subgraph_size
from testbed.reproduce.findings import Claim, Evidence, Row
from testbed.reproduce.trials import (
    GOOD_ENOUGH,
    STARTS_PER_DEMAND,
    Outcome,
    Trial,
    cut_at_one,
    run_from,
)
from testbed.study.statistics import estimate


class Race(NamedTuple):
    """One start under each policy."""

    hops: int
    """From the start to the optimum."""
    cdsma: Trial
    lom_1: Trial
    lom_2: Trial
    hop: Trial


class Reading(NamedTuple):
    """A claim, in our words, and the range of a mean that we take it to stand for."""

    says: str
    measure: str
    value: Callable[[Race], float]
    least: float = -math.inf
    most: float = math.inf


_NEAR = 0.025
_BETA_OF_LOM = "β at R = 1"
READINGS = (
    Reading(
        "LOM is about as accurate as cDSMA",
        "β at R = 1 less cDSMA's",
        lambda race: race.lom_1.beta - race.cdsma.beta,
        -_NEAR,
        _NEAR,
    ),
    Reading(
        "R = 1 is enough to come near the optimum",
        _BETA_OF_LOM,
        lambda race: race.lom_1.beta,
        most=GOOD_ENOUGH,
    ),
    Reading(
        "A larger R gains nothing",
        "β at R = 1 less β at R = 2",
        lambda race: race.lom_1.beta - race.lom_2.beta,
        most=0.005,
    ),
    Reading(
        "LOM takes far more moves than cDSMA",
        "moves at R = 1 less cDSMA's",
        lambda race: race.lom_1.moves - race.cdsma.moves,
        least=1,
    ),
    Reading(
        "At R = 1, LOM takes a move for each hop to the optimum",
        "moves less hops",
        lambda race: race.lom_1.moves - race.hops,
        -0.5,
        0.5,
    ),
)
_POLICIES = {"cdsma": "cdsma", "lom R=1": "lom_1", "lom R=2": "lom_2", "hop": "hop"}


def races(models: Sequence[Model], seed: int) -> list[list[Race]]:
    """For each demand, from starts that are far, and half as far, from its optimum."""
    hops = [model.network.links.hops(model.optimum) for model in models]
    farthest = int(min(row.max() for row in hops))
    size = max(4, subgraph_size(len(models[0].network), alpha=0.02))
    loms = (Rules(size, "lom", lom_radius=radius) for radius in (1, 2))
    policies = Rules(size), *loms, Rules(size, "hop")
    rng = random.Random(f"starts {seed}")
    groups: list[list[Race]] = [[] for _ in models]
    for distance in sorted({(farthest + 1) // 2, farthest}):
        for group, model, row in zip(groups, models, hops, strict=True):
            there = np.flatnonzero(row == distance).tolist()
            starts = rng.sample(there, min(STARTS_PER_DEMAND, len(there)))
            trials = zip(*(run_from(model, starts, rules) for rules in policies), strict=True)
            group.extend(Race(distance, *each) for each in trials)
    return groups


def table3(name: str, groups: Sequence[Sequence[Race]]) -> list[Row]:
    rows = []
    for distance in sorted({race.hops for race in groups[0]}):
        for policy, field in _POLICIES.items():
            outcome = Outcome(
                [
                    [getattr(race, field) for race in some if race.hops == distance]
                    for some in groups
                ]
            )
            members = outcome.estimate(lambda run: run.members)
            rows.append(
                Row(
                    {"map": name, "start_hops": distance, "policy": policy},
                    {"beta": outcome.beta, "moves": outcome.moves, "members": members},
                )
            )
    return rows


def evidence(name: str, groups: Sequence[Sequence[Race]]) -> list[Evidence]:
    """For each reading. A map contradicts it only if the whole 95% interval is out of its range."""
    found = []
    for reading in READINGS:
        ours = estimate([fmean(map(reading.value, group)) for group in groups])
        low, high = ours.interval or (-math.inf, math.inf)
        agrees = low <= reading.most and reading.least <= high
        ours = cut_at_one(ours) if reading.measure == _BETA_OF_LOM else ours
        found.append(Evidence(name, ours, agrees))
    return found


def claims(by_map: Sequence[Sequence[Evidence]]) -> list[Claim]:
    return [
        Claim(
            reading.says,
            reading.measure,
            reading.least if math.isfinite(reading.least) else None,
            reading.most if math.isfinite(reading.most) else None,
            [found[index] for found in by_map],
        )
        for index, reading in enumerate(READINGS)
    ]
