"""Whether a study's verdict can be believed. Nothing here is timed.

    scripts/python scripts/benchmarks/verdict_truth.py names [AS-2914.json] [--pairs N]
    scripts/python scripts/benchmarks/verdict_truth.py errors [--studies N]

`names` studies maps under other names, on the model. It fails if the means disagree with each other
or with an independent model's, or if two verdicts oppose each other.
`errors` simulates studies whose truth is known. It fails if an outcome is wrong too often.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from testbed.study.design import MAX_PAIRS
from testbed.study.metrics import BETA
from testbed.study.power import POWER, pairs_needed
from testbed.study.statistics import LEVEL
from tests.support import verdicts
from tests.support.verdicts import (
    DIFFERENCES,
    MARGIN,
    TRUTHS,
    is_decided,
    overlap,
    placement,
    winner,
)

FLOWS = {"flows": 1}, {"flows": 16, "ecmp_hash": "shared"}
ADVISED = 40


def names(arguments):
    faults = []
    for (name, size), independent in verdicts.INDEPENDENT.items():
        spec = arguments.as2914 if name.endswith(".json") else name
        if spec is None:
            print(f"{name} was not given, and is left out.")
            continue
        flags = {"size": [str(size)], "runs": arguments.pairs}
        print(f"{name}, size {size}, {arguments.pairs} pairs: single-path, ECMP, the better")
        with tempfile.TemporaryDirectory() as folder:
            maps = [verdicts.renamed(spec, n, Path(folder)) for n in range(1, arguments.namings)]
            found = [placement(each, **flags) for each in (spec, *maps)]
        for naming, each in enumerate(found):
            better = {"first": "single-path", "second": "ECMP"}.get(winner(each), each.conclusion)
            print(f"  naming {naming}", *map(BETA.mean, each.means), better, sep="  ", flush=True)
        if len({winner(each) for each in found} - {None}) > 1:
            faults.append(f"{name}: two verdicts oppose each other")
        if not all(overlap(*(each.means[side].interval for each in found)) for side in (0, 1)):
            faults.append(f"{name}: the namings' means disagree")
        columns = [[each.means[side] for each in found] for side in (0, 1)]
        columns += [[placement(spec, **flags, **more).means[1]] for more in FLOWS]
        for title, ours, theirs in zip(verdicts.COLUMNS, columns, independent, strict=True):
            print(f"  {title}: {BETA.mean(ours[0])}, independently {theirs[0]} ± {theirs[1]}")
            if not all(verdicts.agrees(each, theirs) for each in ours):
                faults.append(f"{name}, {title}: the independent model disagrees")
    return faults


def errors(arguments):
    faults, count = [], arguments.studies

    def rate(what, wrong, claimed):
        """A rate that is truly at its claim is above it half the time, so this is a test."""
        if stats.binomtest(sum(wrong), len(wrong), claimed, "greater").pvalue < 0.001:
            faults.append(what)
        return f"{np.mean(wrong):.1%}"

    print(f"Of {count} studies, false differences / false equivalences. {LEVEL:.0%} is allowed.")
    for truth in TRUTHS:
        cells = []
        for pairs in 20, 100, 300, 1500, 5000:
            for kind, wrong in enumerate(verdicts.errors(truth, pairs, count)):
                said = rate(f"{truth}, {pairs} pairs, {kind} margins apart", wrong, LEVEL)
                cells.append(f"/ {said}" if kind else f" {pairs}: {said}")
        print(f"  {truth:25}", *cells, flush=True)

    print(f"No verdict from the most pairs that 20 advised. {1 - POWER:.0%} is allowed.")
    rng = np.random.default_rng(1)
    for truth, (draw, limit) in DIFFERENCES.items():
        cells = []
        for mean in 0, 0.003, MARGIN:
            first = draw(rng, (ADVISED, 20), mean).tolist()
            advice = [pairs_needed(each, (-limit, limit), MARGIN, LEVEL)[1] for each in first]
            wrong = [
                not is_decided(draw(rng, min(pairs, MAX_PAIRS), mean), limit) for pairs in advice
            ]
            cells.append(f" at {mean}: {rate(f'{truth}, advice at {mean}', wrong, 1 - POWER)}")
        print(f"  {truth:25}", *cells, flush=True)
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=["names", "errors"])
    parser.add_argument("as2914", nargs="?", metavar="AS-2914.json")
    parser.add_argument("--namings", type=int, default=4)
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--studies", type=int, default=2000)
    arguments = parser.parse_args()
    faults = {"names": names, "errors": errors}[arguments.check](arguments)
    sys.exit("\n".join(f"FAILED: {fault}" for fault in faults) or None)


if __name__ == "__main__":
    main()
