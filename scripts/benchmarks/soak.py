"""Move the service again and again under load. Nothing may be lost, and nothing may grow.

The lab is measured after each tenth of the moves, always with the service at the same node. The
first half is its warm-up, in which heaps and caches reach their size. Exits 1 if a check fails.
"""

import argparse
import contextlib
import os
import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from cdsma.errors import InputError, RunError
from testbed.cli.output import complain, print_json
from testbed.lab import Lab
from testbed.record.results import Result
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.worker.infrastructure import LONGEST_LOG_IN_MEMORY

STAGES = 10
MEMORY_TOLERANCE = 0.02
"""Of each kind of process's memory. Allocators give and take this much without any leak."""


@dataclass
class Sample:
    moves: int
    memory_kb: Counter[str]
    descriptors: int
    processes: int
    flow_rules: int
    files_kb: int = 0
    """In files that live in memory: the logs, and those that have no name."""


def look(lab: Lab, moves: int) -> Sample:
    """A hand-over's sockets close a moment after it, so the least of several looks counts."""
    rules = sum(len(lab.inspect(node)["flows"]) for node in lab.plan.graph)
    looks = []
    for _ in range(5):
        time.sleep(0.2)
        looks.append(_look_once(lab, moves, rules))
    return min(looks, key=lambda sample: (sample.descriptors, sample.memory_kb.total()))


def _look_once(lab: Lab, moves: int, rules: int) -> Sample:
    sample = Sample(moves, Counter(), 0, 0, rules)
    in_memory = list(Path(f"/proc/{lab.pid}/root/run/cdsma/logs").iterdir())
    daemons = set(lab.status().pids.values())
    for process in Path(f"/proc/{lab.pid}/root/proc").glob("[0-9]*"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            command = (process / "cmdline").read_text().split("\0")
            # Anonymous memory only: the share of a library's pages depends on who else has it open.
            rows = map(str.split, (process / "smaps_rollup").read_text().splitlines())
            size = sum(int(row[1]) for row in rows if row[0] in ("Pss_Anon:", "SwapPss:"))
            sample.descriptors += len(os.listdir(process / "fd"))
            sample.memory_kb["daemons" if int(process.name) in daemons else _kind(command)] += size
            sample.processes += 1
            in_memory += [fd for fd in (process / "fd").iterdir() if "memfd:" in os.readlink(fd)]
    sizes = {}
    for file in in_memory:
        with contextlib.suppress(OSError):
            found = file.stat()
            sizes[found.st_dev, found.st_ino] = found.st_blocks // 2
    sample.files_kb = sum(sizes.values())
    return sample


def _kind(command: list[str]) -> str:
    if os.path.basename(command[0]).startswith("ovs"):
        return "switches"
    if "testbed.worker.main" in command and "-I" not in command:
        return "worker"
    return "controller" if any(word.startswith("controller") for word in command) else "other"


def soak(lab: Lab, moves: int, rng: random.Random) -> list[Sample]:
    nodes, home = list(lab.plan.graph), lab.plan.start
    samples, host = [], home
    print(
        f"{'moves':>7}{'memory MB':>11}{'descriptors':>13}{'processes':>11}{'flow rules':>12}",
        file=sys.stderr,
    )
    for move in range(1, moves + 1):
        stage_ends = move * STAGES % moves < STAGES
        host = home if stage_ends else rng.choice([n for n in nodes if n not in (host, home)])
        lab.apply(actions.Move(host))
        if stage_ends:
            samples.append(now := look(lab, move))
            print(
                f"{move:>7}{now.memory_kb.total() / 1024:>11.1f}{now.descriptors:>13}"
                f"{now.processes:>11}{now.flow_rules:>12}",
                file=sys.stderr,
            )
    return samples


def judge(samples: list[Sample], result: Result, moves: int) -> dict[str, bool]:
    """Each claim, and whether it holds."""
    middle, last, requests = samples[STAGES // 2 - 1], samples[-1], result.requests
    assert requests is not None
    claims = {
        f"{result.migrations} moves of {moves}": result.migrations == moves,
        f"{requests.lost} of {requests.sent} requests lost": requests.sent > 0 == requests.lost,
        f"{requests.applied_twice} applied twice": requests.applied_twice == 0,
        "the clients' records agree with the store": bool(requests.records_agree),
    }
    for name in ("descriptors", "processes", "flow_rules"):
        most = max(getattr(sample, name) for sample in samples[: STAGES // 2])
        claims[f"{name.replace('_', ' ')}: {most} to {getattr(last, name)}"] = (
            getattr(last, name) <= most
        )
    claims[f"files in memory: {samples[0].files_kb} to {last.files_kb} kB"] = (
        last.files_kb <= samples[0].files_kb + 2 * LONGEST_LOG_IN_MEMORY // 1024
    )
    for kind, before in sorted(middle.memory_kb.items()):
        after = last.memory_kb[kind]
        claim = f"memory of {kind}, second half: {before / 1024:.1f} to {after / 1024:.1f} MB"
        claims[claim] = after <= before * (1 + MEMORY_TOLERANCE)
    return claims


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("topology", nargs="?", default="grid:3x4")
    parser.add_argument("--moves", type=int, default=1000)
    parser.add_argument("--rate", type=float, default=1000.0, help="requests a second")
    parser.add_argument("--state-mb", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    asked = parser.parse_args()
    if asked.moves < 2 * STAGES:
        parser.error(f"--moves must be at least {2 * STAGES}")
    settings = Settings(
        topology=asked.topology, rate=asked.rate, state_mb=asked.state_mb, seed=asked.seed
    )
    plan = make_plan(settings, packets=True)
    if len(plan.graph) < 3:
        parser.error("the map needs at least 3 nodes")
    with Lab(plan) as lab:
        samples = soak(lab, asked.moves, random.Random(asked.seed))
        result = lab.finish()
    claims = judge(samples, result, asked.moves)
    if asked.json:
        rows = [{**vars(sample), "memory_kb": dict(sample.memory_kb)} for sample in samples]
        print_json(
            {"claims": claims, "samples": rows, "timing": result.timing, "flags": result.flags}
        )
    else:
        for claim, holds in claims.items():
            print("ok    " if holds else "FAILED", claim)
        assert result.timing is not None
        print(
            f"longest gap {result.timing.max_gap_ms:.1f} ms, {result.timing.total_s:.0f} s in all"
        )
        for flag in result.flags:
            print("flag:", flag)
    return int(not all(claims.values()))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (InputError, RunError) as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
