"""A program that carries frames between pairs of tap devices, each after a set delay.

Each argument is ``descriptor,descriptor,milliseconds``. It needs only the standard library.
"""

import contextlib
import gc
import heapq
import itertools
import os
import select
import sys
import time

_LARGEST_FRAME = 2048
_FRAMES_PER_TURN = 16  # from one tap, before those that are due get their turn


def carry(wires: dict[int, tuple[int, float]]) -> None:
    """``wires`` gives each tap's other end, and the seconds that a frame takes to get there."""
    taps = select.epoll()
    for tap in wires:
        taps.register(tap, select.EPOLLIN)
    in_flight: list[tuple[float, int, int, bytes]] = []
    order = itertools.count()
    while True:
        ready = taps.poll(0)
        if not ready:
            # select() takes microseconds, where epoll rounds up to a millisecond.
            timeout = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            if select.select([taps], [], [], timeout)[0]:
                ready = taps.poll(0)
        now = time.monotonic()
        for tap, _ in ready:
            other, delay = wires[tap]
            try:
                for _ in range(_FRAMES_PER_TURN):
                    frame = os.read(tap, _LARGEST_FRAME)
                    heapq.heappush(in_flight, (now + delay, next(order), other, frame))
            except BlockingIOError:
                pass
            except OSError:  # somebody deleted the interface
                taps.unregister(tap)
        while in_flight and in_flight[0][0] <= now:
            _, _, tap, frame = heapq.heappop(in_flight)
            try:  # noqa: SIM105 (suppress() is slow, and this runs for every frame)
                os.write(tap, frame)
            except OSError:  # the link was cut with the frame on it
                pass


def main() -> None:
    wires = {}
    for argument in sys.argv[1:]:
        one, other, milliseconds = argument.split(",")
        wires[int(one)] = int(other), float(milliseconds) / 1000
        wires[int(other)] = int(one), float(milliseconds) / 1000
    # Time spent waiting for a processor would be added to the delay.
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, -20)
    gc.disable()
    print("ready", flush=True)
    carry(wires)


if __name__ == "__main__":
    main()
