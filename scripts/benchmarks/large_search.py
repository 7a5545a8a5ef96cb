"""One search on graphs of 100,000 nodes: the time and peak memory of the whole command.

scripts/python scripts/benchmarks/large_search.py ["MAP OPTIONS"...]
"""

import json
import os
import shlex
import subprocess
import sys
import time

CASES = (
    "ba:100000",
    "ba:100000 --routing ecmp --size 20",
    "grid:316x317",
    "grid:316x317 --routing ecmp --size 20",
)
MOST_MB = 1000


def measure(case):
    command = [sys.executable, "-m", "testbed", "simulate", *shlex.split(case), "--json"]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"`cdsma simulate {case}` failed")
    result, megabytes = json.loads(output), usage.ru_maxrss / 1024
    print(
        f"{case:44} {time.monotonic() - began:5.1f} s ({usage.ru_utime + usage.ru_stime:4.1f} CPU) "
        f"{megabytes:4.0f} MB  size {result['size']}, {result['migrations']} moves, "
        f"optimum {result['optimum'] or 'left out'}"
    )
    return megabytes


if __name__ == "__main__":
    sys.exit(max(measure(case) for case in sys.argv[1:] or CASES) >= MOST_MB)
