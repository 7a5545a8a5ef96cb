"""How long clients go unanswered when the host dies, and when the service moves. Needs root.

Times come from the kernel's timestamps on the replies that reach each client's host, so they also
check the service's own figure for its gap. Clients send every 10 ms, which is the least that
either can show. The exit status is 1 if a target was missed.
"""

import argparse
import contextlib
import itertools
import random
import socket
import statistics
import struct
import sys
import time
from collections.abc import Callable, Iterator

from cdsma.addresses import REPLY_PORT
from cdsma.errors import InputError, RunError
from host_daemon import namespaces
from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from traffic_gen.sockets import SO_RCVBUFFORCE

SO_TIMESTAMPNS = 35
FAILOVER_TARGET_S = 2.0
GAP_TARGET_MS = 50.0


@contextlib.contextmanager
def replies(lab: Lab) -> Iterator[dict[str, list[float]]]:
    """When the block ends, the result holds the times at which each node got a reply."""
    times: dict[str, list[float]] = {}
    with contextlib.ExitStack() as stack:
        taps = {}
        for number, node in enumerate(lab.plan.graph):
            with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/h{number}"):
                tap = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
            taps[node] = stack.enter_context(tap)
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
            tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            tap.setblocking(False)
        began = time.time()
        yield times
        ended = time.time()
        for node, tap in taps.items():
            times[node] = [t for t in _reply_times(tap, ended) if t >= began]


def _reply_times(tap: socket.socket, until: float) -> Iterator[float]:
    with contextlib.suppress(BlockingIOError):
        while True:
            packet, [(_, _, stamp)], _, _ = tap.recvmsg(28, 64)
            seconds, nanoseconds = struct.unpack("ll", stamp)
            if (arrived := seconds + nanoseconds / 1e9) > until:
                return
            if struct.unpack_from("!H", packet, 22) == (REPLY_PORT,):
                yield arrived


def longest_silence(times: list[float]) -> tuple[float, float]:
    """Its start and end."""
    return max(itertools.pairwise(sorted(times)), key=lambda pair: pair[1] - pair[0])


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            raise RunError(f"Gave up waiting for {what}.")
        time.sleep(0.1)


def settle(lab: Lab) -> None:
    """Wait for a standby, and for every client to have been answered a few times."""
    wait_for(lambda: lab.status().standby, "a standby")
    goal = lab.status().sent + 3 * len(lab.plan.graph)
    wait_for(lambda: lab.status().answered >= goal, "answers")


def fail_over(lab: Lab, crash: Callable[[str], actions.Action]) -> float:
    """Seconds from the host's death until the last of the other clients is answered again."""
    host = lab.status().host
    with replies(lab) as times:
        settle(lab)
        died = time.time()
        lab.apply(crash(host))
        wait_for(lambda: lab.status().host != host, "the takeover")
        settle(lab)
    lab.apply(actions.RestartNode())
    return max(longest_silence(own)[1] for node, own in times.items() if node != host) - died


def longest_wait_ms(lab: Lab, work: Callable[[], object]) -> float:
    """The longest time during ``work`` in which no client at all got a reply."""
    with replies(lab) as times:
        work()
        settle(lab)
    start, end = longest_silence([t for own in times.values() for t in own])
    return 1000 * (end - start)


def report(what: str, values: list[float], unit: str, target: float | None = None) -> bool:
    """Print a figure, and say whether it is within its target."""
    met = target is None or max(values) <= target
    verdict = "" if target is None else f"  target {target:g}: {'met' if met else 'MISSED'}"
    median, worst = statistics.median(values), max(values)
    print(f"  {what:44} median {median:6.2f} {unit:2}  worst {worst:6.2f} {unit:2}{verdict}")
    return met


def measure(topology: str, state_mb: float, trials: int) -> tuple[float, bool]:
    """Print one map's figures. Returns its median gap, and whether it met all checks."""
    settings = Settings(topology=topology, demand="uniform", state_mb=state_mb)
    plan, rng = make_plan(settings, packets=True), random.Random(1)
    print(f"{topology}: {len(plan.graph)} switches, {state_mb:g} MB of state, {trials} trials each")
    heard: list[events.Event] = []
    with Lab(plan, on_event=heard.append) as lab:

        def move() -> None:
            status = lab.status()
            others = [node for node in plan.graph if node not in (status.host, status.standby)]
            lab.apply(actions.Move(rng.choice(others)))

        settle(lab)
        steady = [longest_wait_ms(lab, lambda: time.sleep(1)) for _ in range(trials)]
        moving = [longest_wait_ms(lab, move) for _ in range(trials)]
        placed = [e for e in heard if isinstance(e, events.Placed) and e.reason == "move"]
        gaps = [e.gap_ms for e in placed if e.gap_ms is not None]
        report("longest time with no reply, no move", steady, "ms")
        met = report("longest time with no reply, around a move", moving, "ms", GAP_TARGET_MS)
        met &= report("gap at a move, as the service reports it", gaps, "ms", GAP_TARGET_MS)
        for crash, what in ((actions.CrashDaemon, "daemon"), (actions.CrashNode, "node")):
            seconds = [fail_over(lab, crash) for _ in range(trials)]
            met &= report(
                f"all answered again after the host's {what} dies", seconds, "s", FAILOVER_TARGET_S
            )
        requests = lab.finish().requests
    assert requests is not None
    print(
        f"  {requests.sent} requests, {requests.lost} lost, {requests.applied_twice} applied twice"
    )
    return statistics.median(gaps), met and not requests.lost and bool(requests.records_agree)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", default=["grid:5x5", "grid:10x10"])
    parser.add_argument("--state-mb", type=float, default=10.0)
    parser.add_argument("--trials", type=int, default=5)
    options = parser.parse_args()
    if options.trials < 1:
        parser.error("--trials must be at least 1")
    try:
        results = [measure(name, options.state_mb, options.trials) for name in options.topologies]
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    if len(results) > 1:
        ratio = results[-1][0] / results[0][0]
        print(f"median gap on {options.topologies[-1]} over {options.topologies[0]}: {ratio:.2f}")
    return 0 if all(clean for _, clean in results) else 1


if __name__ == "__main__":
    sys.exit(main())
