"""A program that gives each frame back to the tap device that it came from, after a delay.

Its standard input is a socket. Each ``ORDER`` on it sets one tap's delay, and is answered with a
byte. A tap's first order brings the two descriptors of ``devices.make_tap``. It needs only the
standard library.

A busy machine makes it late. Like a transparent clock of IEEE 1588, it then writes by how much
into the request or reply itself, so that the time is not taken for the path's.
"""

import bisect
import contextlib
import gc
import heapq
import itertools
import math
import os
import random
import select
import socket
import struct
import time

ORDER = struct.Struct("=Idd")
"""A tap's number, counting from 0, then its delay and its jitter in seconds."""
TICK = 0.0001
"""The seconds of lateness for which a datagram's IP identification is raised by one.

``host_daemon.stopwatch`` reads it back.
"""

_TIMESPEC = struct.Struct("ll")
_WORD = struct.Struct("!H")
_ID_AT, _CHECKSUM_AT = 18, 24
_DO_NOT_WAIT = int(socket.MSG_DONTWAIT)
_LARGEST_FRAME = 2048
_LEAST_DELAYS = (0.0, 0.00025, 0.0005, 0.001, 0.002, 0.004)
_FRAMES_PER_TURN = 16  # from one tap, before those that are due get their turn


def with_lateness(frame: bytes, seconds: float) -> bytes:
    """Only a whole UDP datagram with no checksum is changed, as requests and replies are."""
    ipv4, whole = frame[12:15] == b"\x08\x00\x45", frame[20:22] == b"\0\0"
    if not (ipv4 and whole and frame[40:42] == b"\0\0" and frame[23] == socket.IPPROTO_UDP):
        return frame
    (before,), (checksum,) = (_WORD.unpack_from(frame, at) for at in (_ID_AT, _CHECKSUM_AT))
    after = min(before + round(seconds / TICK), 0xFFFF)
    changed = bytearray(frame)
    _WORD.pack_into(changed, _ID_AT, after)
    _WORD.pack_into(changed, _CHECKSUM_AT, (checksum + before - after) % 0xFFFF)
    return bytes(changed)


class _Sleep:
    """Until the next frame is due, or one arrives that could be due sooner.

    The kernel stamps each frame, so all others can wait to be read, which saves waking for them.
    """

    def __init__(self) -> None:
        self._groups = [select.epoll() for _ in _LEAST_DELAYS]
        self._group_of: dict[int, select.epoll] = {}

    def watch(self, source: int, least_delay: float) -> None:
        if source in self._group_of:
            self._group_of[source].unregister(source)
        group = self._groups[max(bisect.bisect(_LEAST_DELAYS, least_delay) - 1, 0)]
        group.register(source, select.EPOLLIN)
        self._group_of[source] = group

    def until(self, due: float, read_at: float) -> None:
        """``read_at`` is when all that had arrived was last read."""
        if (timeout := due - time.monotonic()) > 0:
            urgent = self._groups[: bisect.bisect(_LEAST_DELAYS, due - read_at)]
            # select() takes microseconds, where epoll rounds up to a millisecond.
            select.select(urgent, [], [], timeout if due < math.inf else None)


def carry(orders: socket.socket) -> None:
    """Until the socket closes. Like netem's, jitter is uniform and can reorder frames."""
    readable = select.epoll()
    readable.register(orders, select.EPOLLIN)
    sleep, read_at = _Sleep(), 0.0
    sleep.watch(orders.fileno(), 0.0)
    taps: list[tuple[int, int]] = []
    arrivals: dict[int, tuple[socket.socket, int]] = {}
    delays: dict[int, tuple[float, float]] = {}  # the least, and how much more it may be
    in_flight: list[tuple[float, int, int, bytes]] = []
    order = itertools.count()
    ahead = 0.0  # how far the monotonic clock is ahead of the one that stamps frames
    while True:
        sleep.until(in_flight[0][0] if in_flight else math.inf, read_at)
        before, wall, now = time.monotonic(), time.time(), time.monotonic()
        if not before - wall - TICK < ahead < now - wall + TICK:  # that clock has been set
            ahead = now - wall
        read_at = now
        for source, _ in readable.poll(0):
            if source not in arrivals:
                message, descriptors, _, _ = socket.recv_fds(orders, ORDER.size, 2)
                if not message:
                    return
                if descriptors:
                    tap, source = descriptors
                    taps.append((tap, source))
                    arrivals[source] = socket.socket(fileno=source), tap
                    readable.register(source, select.EPOLLIN)
                number, delay, jitter = ORDER.unpack(message)
                tap, source = taps[number]
                delays[tap] = delay - jitter, 2 * jitter
                sleep.watch(source, delay - jitter)
                orders.send(b"\1")
                continue
            frames, tap = arrivals[source]
            least, spread = delays[tap]
            try:
                for _ in range(_FRAMES_PER_TURN):
                    frame, stamps, _, _ = frames.recvmsg(_LARGEST_FRAME, 64, _DO_NOT_WAIT)
                    seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                    due = seconds + ahead + nanoseconds / 1e9 + least + spread * random.random()
                    heapq.heappush(in_flight, (due, next(order), tap, frame))
            except OSError:  # there are no more, or somebody took the interface down
                continue
            read_at = 0.0
        while in_flight and in_flight[0][0] <= now:
            due, _, tap, frame = heapq.heappop(in_flight)
            if (late := time.monotonic() - due) > TICK:
                frame = with_lateness(frame, late)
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
