"""Whether each demo takes the same path every time, alone or beside other work.

Usage: scripts/python --lab scripts/benchmarks/demos.py [--load] [--runs 10] [DEMO...]
With --load, a process on each processor works for half of every 20 ms, ahead of the lab.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from testbed.cli.demo import PATH
from testbed.record.runfolder import RunFolder

DEMOS = {"plain": [], "redis": ["--redis"], "process": ["--redis", "--migrate", "process"]}
LONGEST_RUN_S = 180

_LOAD = """
import os, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
os.nice(-20)
parent, end = os.getppid(), time.monotonic() + float(sys.argv[2])
while (began := time.monotonic()) < end and os.getppid() == parent:
    worked = time.process_time() + 0.01
    while time.process_time() < worked:
        pass
    time.sleep(max(0, began + 0.02 - time.monotonic()))
"""


@contextlib.contextmanager
def half_of_each_processor() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for processor in os.sched_getaffinity(0):
            command = [sys.executable, "-IS", "-c", _LOAD, str(processor), str(LONGEST_RUN_S)]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        yield


def is_right(name: str, loaded: bool) -> bool:
    load = half_of_each_processor() if loaded else contextlib.nullcontext()
    with load, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "testbed", "demo", *DEMOS[name], "--json", "--out", folder]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_RUN_S)
        except subprocess.TimeoutExpired:
            print(f"{name}: not over after {LONGEST_RUN_S} s", flush=True)
            return False
        path = []
        if done.stdout:
            result, plan = json.loads(done.stdout), RunFolder.open(folder).plan()
            path = [plan.graph.nodes[node]["label"] for node in result["path"]]
            how = f"in {result['timing']['total_s']:.0f} s at {plan.rate:g} requests a second."
            print(f"{name}: {' → '.join(path)}", how, *result["flags"])
    if done.returncode:
        print(f"{name}: exit status {done.returncode}.", *done.stderr.splitlines()[-1:])
    sys.stdout.flush()
    return done.returncode == 0 and path == PATH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demos", nargs="*", metavar="DEMO", help=", ".join(DEMOS))
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--load", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.demos) - set(DEMOS):
        parser.error(f"no such demo: {', '.join(unknown)}")
    right = [
        is_right(name, options.load) for name in options.demos or DEMOS for _ in range(options.runs)
    ]
    print(f"{right.count(True)} passed, {right.count(False)} failed")
    sys.exit(not all(right))


if __name__ == "__main__":
    main()
