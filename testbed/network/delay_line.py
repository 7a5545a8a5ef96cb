"""A program that gives each frame back to the tap device that it came from, after a delay.

Its standard input is a socket. Each ``ORDER`` on it sets one tap's delay, and is answered with a
byte. A tap's first order brings its descriptor. It reports each ``STALL`` on its standard output,
and needs only the standard library.
"""

import contextlib
import gc
import heapq
import itertools
import os
import random
import select
import socket
import struct
import time

ORDER = struct.Struct("=Idd")
"""A tap's number, counting from 0, then its delay and its jitter in seconds."""
STALL = struct.Struct("=dd")
"""When a frame was due, and how many seconds longer the machine kept it."""

_LEAST_STALL = 0.0003
_LARGEST_FRAME = 2048
_FRAMES_PER_TURN = 16  # from one tap, before those that are due get their turn


def carry(orders: socket.socket) -> None:
    """Until the socket closes. Like netem's, jitter is uniform and can reorder frames."""
    readable = select.epoll()
    readable.register(orders, select.EPOLLIN)
    taps: list[int] = []
    delays: dict[int, tuple[float, float]] = {}  # the least, and how much more it may be
    in_flight: list[tuple[float, int, int, bytes]] = []
    order = itertools.count()
    while True:
        ready = readable.poll(0)
        if not ready:
            # select() takes microseconds, where epoll rounds up to a millisecond.
            timeout = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            if select.select([readable], [], [], timeout)[0]:
                ready = readable.poll(0)
        now = time.monotonic()
        for tap, _ in ready:
            if tap not in delays:
                message, descriptors, _, _ = socket.recv_fds(orders, ORDER.size, 1)
                if not message:
                    return
                for descriptor in descriptors:
                    taps.append(descriptor)
                    readable.register(descriptor, select.EPOLLIN)
                number, delay, jitter = ORDER.unpack(message)
                delays[taps[number]] = delay - jitter, 2 * jitter
                orders.send(b"\1")
                continue
            least, spread = delays[tap]
            try:
                for _ in range(_FRAMES_PER_TURN):
                    frame = os.read(tap, _LARGEST_FRAME)
                    due = now + least + spread * random.random()
                    heapq.heappush(in_flight, (due, next(order), tap, frame))
            except BlockingIOError:
                pass
            except OSError:  # somebody deleted the interface
                readable.unregister(tap)
        if in_flight and (late := now - in_flight[0][0]) > _LEAST_STALL:
            with contextlib.suppress(OSError):  # nobody is reading
                os.write(1, STALL.pack(in_flight[0][0], late))
        while in_flight and in_flight[0][0] <= now:
            _, _, tap, frame = heapq.heappop(in_flight)
            try:  # noqa: SIM105 (suppress() is slow, and this runs for every frame)
                os.write(tap, frame)
            except OSError:  # somebody took the interface down
                pass


def main() -> None:
    # Time spent waiting for a processor would be added to the delay.
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, -20)
    gc.disable()
    carry(socket.socket(fileno=0))


if __name__ == "__main__":
    main()
