"""A lab's start and its moves, beside those of the release ec4ca9d. Needs root and git.

The two take turns, after one each that fills Python's cache. The exit status is 1 if either median
is longer than the release's.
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
from testbed import actions, events
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.settings import Settings

plan = make_plan(Settings(topology=sys.argv[1], routing="ecmp", state_mb=10), packets=True)
heard, moves, began = [], [], time.monotonic()
with Lab(plan, on_event=heard.append) as lab:
    start = time.monotonic() - began
    for node in random.Random(1).sample([n for n in plan.graph if n != plan.start], 5):
        time.sleep(0.5)
        began = time.monotonic()
        lab.apply(actions.Move(node))
        moves.append(time.monotonic() - began)
    lab.finish()
gaps = [e.gap_ms / 1000 for e in heard if isinstance(e, events.Placed) and e.gap_ms is not None]
print(json.dumps({"start": [start], "move": moves, "gap": gaps}))
"""


def turn(tree, topology, cache):
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", TURN, topology]
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", default="ba:100")
    parser.add_argument("--turns", type=int, default=9)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trees = unpack_release(scratch), CHECKOUT
        for tree in trees:
            turn(tree, "ba:10", scratch)
        turns = [[turn(t, asked.topology, scratch) for t in trees] for _ in range(asked.turns)]
    missed = False
    for figure in ("start", "move", "gap"):
        old, now = (
            statistics.median(seconds for each in side for seconds in each[figure])
            for side in zip(*turns, strict=True)
        )
        verdict = "" if figure == "gap" else "ok" if now <= old else "MISSED"
        missed |= verdict == "MISSED"
        print(f"{verdict:6} {figure}: {now:.4f} s, {now / old:.2f} of {RELEASE}'s {old:.4f}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
