"""How long a client of Redis waits when Redis moves as a process. Needs root and a working CRIU.

One connection sends INCR every 5 ms, on links with no limit, and times each answer. The exit
status is 1 if the target was missed.
"""

import argparse
import statistics
import sys
import time

from cdsma.errors import InputError, RunError
from testbed.lab import Lab, redis_demo
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

TARGET_MS, AIM_MS = 500.0, 150.0
RATE = 200.0
AFTER = 0.5
"""Seconds that a trial goes on for, so that an answer that comes late is counted in it."""


def longest_wait_ms(clients: redis_demo.Clients, began: float) -> float:
    """Of the requests sent since ``began``."""
    time.sleep(AFTER)
    sent, deadline = clients.sent, time.monotonic() + 60
    while clients.answered < sent:
        if time.monotonic() > deadline:
            raise RunError("The client is no longer answered.")
        time.sleep(0.01)
    return 1000 * max(wait for at, wait in clients.waits.copy() if at >= began)


def report(what: str, values: list[float]) -> None:
    print(f"  {what:34} median {statistics.median(values):7.1f} ms  worst {max(values):7.1f} ms")


def measure(megabytes: float, moves: int) -> float:
    """Print the figures, and return the longest wait."""
    settings = Settings(
        topology="grid:1x3",
        start="0",
        service=redis_demo.command(),
        port=redis_demo.PORT,
        migrate="process",
    )
    steady, moving = [], []
    with Lab(make_plan(settings, packets=True)) as lab:
        redis_demo.fill(lab, megabytes)
        with redis_demo.Clients(lab, {"1": RATE}) as clients:
            for n in range(moves):
                steady.append(longest_wait_ms(clients, time.monotonic()))
                began = time.monotonic()
                lab.apply(actions.Move("20"[n % 2]))
                moving.append(longest_wait_ms(clients, began))
        result = lab.finish()
    carried = result.process_moves
    image = statistics.median(move.bytes for move in carried) / 1e6
    print(
        f"Redis with {megabytes:g} MB of data, {image:.1f} MB carried, {moves} moves over two "
        f"links, {result.machine['datapath']} datapath"
    )
    report("the client's longest wait, no move", steady)
    report("the client's longest wait, a move", moving)
    report("sending ahead, before the pause", [move.precopy_ms for move in carried])
    report("the pause, as the lab reports it", [move.pause_ms for move in carried])
    for step in carried[0].steps_ms:
        report(f"  {step}", [move.steps_ms[step] for move in carried])
    print(f"  {clients.verdict()}", *result.flags, sep="\n  ")
    return max(moving)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=10.0)
    parser.add_argument("--moves", type=int, default=20)
    options = parser.parse_args()
    if options.moves < 1 or not 0 <= options.megabytes <= 1000:
        parser.error("--moves must be at least 1, and --megabytes from 0 to 1000")
    try:
        worst = measure(options.megabytes, options.moves)
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    for name, limit in ("target", TARGET_MS), ("aim", AIM_MS):
        print(f"{name} {limit:g} ms: {'met' if worst <= limit else 'MISSED'}")
    return int(worst > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
