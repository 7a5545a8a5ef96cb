"""What a request costs on Geant2012, beside the release b881e15. Needs root and git.

The two trees take turns. A machine's speed drifts, so each turn is held against its neighbour. The
exit status is 1 if a median ratio misses its target, or a request was lost.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from release import CHECKOUT, unpack_release

RELEASE = "b881e15"
CASES = {
    "plain": {"topology": "geant2012", "start": "IS", "rate": 1000},
    "delayed": {"topology": "geant2012", "start": "IS", "rate": 400, "delay": "map"},
}
HOSTS = ("FR", "PL", "DE")
TARGETS = {"cpu_ms": 0.8, "latency_ms": 1, "start_s": 1, "gap_ms": 1, "node_mb": 1}


def turn(tree, cache, settings, seconds, hosts=HOSTS):
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    script = Path(__file__).with_name("one_lab.py").absolute()
    command = [sys.executable, script, json.dumps(settings), str(seconds), *hosts]
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def compare(old, now):
    """Print each figure of two lists of turns, and say whether all targets were met."""
    met = not any(each["lost"] for each in now)
    for figure, target in TARGETS.items():
        before, after = ([each[figure] for each in side] for side in (old, now))
        ratios = [b / a for a, b in zip(before, after, strict=True)]
        ratio = statistics.median(ratios)
        met &= ratio <= target
        print(
            f"{'ok' if ratio <= target else 'MISSED':6} {figure}: {statistics.median(after):.2f}, "
            f"and {RELEASE} {statistics.median(before):.2f}. Ratio {ratio:.2f}, "
            f"from {min(ratios):.2f} to {max(ratios):.2f}, at most {target:g}"
        )
    for name, side in ((RELEASE, old), ("now", now)):
        for kind in sorted(side[0]["cpu_ms_by_kind"]):
            ms = statistics.median(each["cpu_ms_by_kind"][kind] for each in side)
            turns = statistics.median(each["turns_by_kind"][kind] for each in side)
            print(f"       {name}, {kind}: {ms:.2f} ms a request, in {turns:.1f} turns")
        for flag in (flag for each in side for flag in each["flags"]):
            print(f"       {name} was flagged: {flag}")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, help="Default: both.")
    parser.add_argument("--turns", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=3, help="Of steady load in a turn.")
    asked, met = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as scratch:
        trees = unpack_release(scratch, RELEASE), CHECKOUT
        for tree in trees:  # to fill Python's cache
            turn(tree, scratch, {"topology": "ring:4", "start": "0", "rate": 200}, 1.5, ["2"])
        for case in [asked.case] if asked.case else CASES:
            turns = {tree: [] for tree in trees}
            for number in range(asked.turns):
                for tree in trees[:: -1 if number % 2 else 1]:
                    turns[tree].append(turn(tree, scratch, CASES[case], asked.seconds))
            print(f"{case}: {CASES[case]}")
            met &= compare(*turns.values())
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
