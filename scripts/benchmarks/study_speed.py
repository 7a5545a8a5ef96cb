"""A study's runs on packets, beside those of the release ec4ca9d, with one lab. Needs root and git.

Both do the same pairs, by turns, with 1,200 requests a round. A run's time is that from one result
to the next, so it includes the reset and the audit. The exit status is 1 if a target was missed.
"""

import argparse
import itertools
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import scipy.stats
from release import CHECKOUT, RELEASE, unpack_release

TARGET = 3
TURNS = 2


def study(tree, folder, arguments):
    """Each run's seconds but the first's, and all runs' records."""
    command = [sys.executable, "-m", "testbed", "compare", *arguments, "--out", folder]
    done = subprocess.run(command, cwd=tree, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    ends = sorted(file.stat().st_mtime for file in folder.glob("runs/*/result.json"))
    records = map(json.loads, (folder / "runs.jsonl").read_text().splitlines())
    return [later - earlier for earlier, later in itertools.pairwise(ends)], list(records)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", default="sndlib/germany50")
    parser.add_argument("--runs", type=int, default=5, help="pairs in each turn")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sides = {RELEASE: (unpack_release(scratch), []), "now": (CHECKOUT, ["--ties", "order"])}
        seconds, records = ({name: [] for name in sides} for _ in range(2))
        for turn, (name, (tree, extra)) in itertools.product(range(TURNS), sides.items()):
            arguments = [asked.topology, "--runs", str(asked.runs), "--seed", str(turn + 1), *extra]
            times, runs = study(tree, Path(scratch, f"{name}-{turn}"), arguments)
            seconds[name] += times
            records[name] += runs

    mean, error, flagged = {}, {}, {}
    for name, runs in records.items():
        mean[name] = statistics.fmean(seconds[name])
        error[name] = statistics.fmean(run["load_error"] for run in runs)
        flagged[name] = sum(bool(run["flags"]) for run in runs)
        print(
            f"{name:8} {mean[name]:.2f} s a run, mean load error {error[name]:.4f}, "
            f"{flagged[name]} of {len(runs)} flagged"
        )
    # Under ECMP most of the error is the luck of the hashes, which the two sides do not share.
    more = [
        now["load_error"] - old["load_error"] for old, now in zip(*records.values(), strict=True)
    ]
    low, high = scipy.stats.ttest_1samp(more, 0).confidence_interval()
    print(f"The load error is greater now by {low:+.4f} to {high:+.4f} (95% interval)")
    ratio = mean[RELEASE] / mean["now"]
    claims = {
        f"{ratio:.1f} times faster, of at least {TARGET}": ratio >= TARGET,
        "no run is flagged": not flagged["now"],
        "the load error is no greater": error["now"] <= error[RELEASE],
    }
    for claim, holds in claims.items():
        print("ok    " if holds else "MISSED", claim)
    return int(not all(claims.values()))


if __name__ == "__main__":
    sys.exit(main())
