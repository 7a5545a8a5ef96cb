"""A lab's start and its moves, beside those of the release ec4ca9d. Needs root and git.

The two take turns, after one each that fills Python's cache. A machine's speed drifts, so each turn
is held against its neighbour. The exit status is 1 if the median ratio of the starts, or of the
moves, is above 1.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile

from release import CHECKOUT, RELEASE, unpack_release

TURN = """
import json, random, sys, time
from statistics import median
from testbed import actions, events
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.settings import Settings

plan = make_plan(Settings(topology=sys.argv[1], routing="ecmp", state_mb=10), packets=True)
heard, moves, began = [], [], time.monotonic()
with Lab(plan, on_event=heard.append) as lab:
    start = time.monotonic() - began
    for node in random.Random(1).sample([n for n in plan.graph if n != plan.start], 3):
        time.sleep(0.5)
        began = time.monotonic()
        lab.apply(actions.Move(node))
        moves.append(time.monotonic() - began)
    lab.finish()
gaps = [e.gap_ms / 1000 for e in heard if isinstance(e, events.Placed) and e.gap_ms is not None]
print(json.dumps({"start": start, "move": median(moves), "gap": median(gaps)}))
"""


def turn(tree, topology, cache):
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", TURN, topology]
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", default="ba:100")
    parser.add_argument("--turns", type=int, default=20)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trees = unpack_release(scratch), CHECKOUT
        for tree in trees:
            turn(tree, "ba:10", scratch)
        turns = {tree: [] for tree in trees}
        for number in range(asked.turns):
            for tree in trees[:: -1 if number % 2 else 1]:
                turns[tree].append(turn(tree, asked.topology, scratch))
    missed = False
    for figure in ("start", "move", "gap"):
        old, now = ([each[figure] for each in side] for side in turns.values())
        low, ratio, high = statistics.quantiles(b / a for a, b in zip(old, now, strict=True))
        verdict = "" if figure == "gap" else "ok" if ratio <= 1 else "MISSED"
        missed |= verdict == "MISSED"
        print(
            f"{verdict:6} {figure}: {statistics.median(now):.4f} s, and {RELEASE} "
            f"{statistics.median(old):.4f}. Ratio {ratio:.2f}, quartiles {low:.2f} and {high:.2f}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
