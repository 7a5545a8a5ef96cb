"""What a link does to packets: delay, jitter, capacity, queue and loss. All can change as it runs.

A packet is delayed and then queued as it leaves one router, and lost as it reaches the other. So
a meter or a capture at the sender sees what a real one would: all that went onto the wire.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from cdsma.errors import RunError
from testbed.network import delay_line, devices, features, namespaces, nft_script
from testbed.network.programs import run
from traffic_gen.sockets import capture_counts

_FRAME = 1514
_QUEUE_SECONDS = 0.05
_BURST_SECONDS = 0.01  # what a link may make up for after the machine was busy elsewhere
_UNLIMITED_PACKETS = 100_000
_MOST_BYTES = 1 << 30
_LOSS_STEPS = 100_000_000


class Shape(NamedTuple):
    """The fields are a graph's link attributes. A capacity or a queue of 0 is none."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    capacity_mbps: float = 0.0
    queue_packets: float = 0.0
    loss_percent: float = 0.0

    @classmethod
    def of(cls, link: Mapping[str, float]) -> "Shape":
        return cls(*(link.get(name, 0.0) for name in cls._fields))


def queues(shape: Shape, *, netem: bool) -> dict[str, str]:
    """The queueing disciplines of one direction of a link and their arguments, outermost first."""
    wanted = {}
    if netem and shape.delay_ms:
        delay = f"{shape.delay_ms * 1000:.0f}us {shape.jitter_ms * 1000:.0f}us"
        wanted["netem"] = f"delay {delay} limit {_UNLIMITED_PACKETS}"
    if shape.capacity_mbps:
        bytes_per_second = max(1, round(shape.capacity_mbps * 1e6 / 8))
        queue = min(max(bytes_per_second * _QUEUE_SECONDS, 64 * _FRAME), _MOST_BYTES)
        burst = min(max(bytes_per_second * _BURST_SECONDS, 2 * _FRAME), _MOST_BYTES)
        wanted["tbf"] = f"rate {8 * bytes_per_second}bit burst {burst:.0f} limit {queue:.0f}"
        if shape.queue_packets:
            wanted["pfifo"] = f"limit {max(1, round(shape.queue_packets))}"
    return wanted


def queue_commands(interface: str, old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Lines for ``tc -batch``. Waiting packets stay, unless a discipline comes or goes."""
    if old == new:
        return []
    commands, place = [], "root"
    if old and old.keys() != new.keys():
        commands.append(f"qdisc del dev {interface} root")
    for handle, (kind, arguments) in enumerate(new.items(), 1):
        commands.append(
            f"qdisc replace dev {interface} {place} handle {handle}: {kind} {arguments}"
        )
        place = f"parent {handle}:1"
    return commands


def set_losses(shapes: Mapping[str, Shape]) -> None:
    """Replace the losses of this thread's router with those of these interfaces."""
    rules = [
        f'iifname "{interface}" numgen random mod {_LOSS_STEPS} '
        f"<= {max(0, round(shape.loss_percent / 100 * _LOSS_STEPS) - 1)} counter drop"
        for interface, shape in shapes.items()
        if shape.loss_percent
    ]
    script = ["table ip links", "delete table ip links"]
    if rules:
        hook = "type filter hook prerouting priority raw"
        script += ["table ip links {", "chain loss {", hook, *rules, "}", "}"]
    nft_script.load("losing packets on links", "\n".join([*script, ""]))


class Shaper:
    """Threads may shape different routers at once."""

    def __init__(self, logs: Path, delay_method: str) -> None:
        self.delay_method = delay_method
        """``none`` until a link first has a delay."""
        self.delay_line = DelayLine(logs / "delay-line.log")
        self._shapes: dict[int, dict[str, Shape]] = {}

    def shape(self, router: int, wanted: Mapping[str, Shape]) -> None:
        """Give some of a router's interfaces these shapes."""
        before = self._shapes.get(router, {})
        changes = [
            (interface, old, new)
            for interface, new in wanted.items()
            if (old := before.get(interface, Shape())) != new
        ]
        if not changes:
            return
        if self.delay_method == "none" and any(new.delay_ms for *_, new in changes):
            self.delay_method = features.choose_delay_method(1)
        netem, after, commands = self.delay_method == "netem", {**before, **wanted}, []
        with namespaces.inside(f"r{router}"):
            for interface, old, new in changes:
                if new.loss_percent or new.queue_packets:
                    # Or TCP's segments would be lost, and counted, up to 44 at a time.
                    devices.compute_checksums(interface)
                if not netem:
                    commands += self.delay_line.change(router, interface, old, new)
                commands += queue_commands(
                    interface, queues(old, netem=netem), queues(new, netem=netem)
                )
            if commands:
                run("tc", "-batch", "-", script="\n".join([*commands, ""]))
            if any(old.loss_percent != new.loss_percent for _, old, new in changes):
                set_losses(after)
        self._shapes[router] = after


class DelayLine:
    """Delays for kernels without netem.

    What an interface is about to send takes a detour: into a tap device, through a process, and
    back to the interface's queue. The interface stays, so meters, captures and BIRD keep it.
    """

    def __init__(self, log: Path) -> None:
        self._log = log
        self._taps: dict[tuple[int, str], int] = {}
        self._orders: socket.socket | None = None
        self._ordering = threading.Lock()
        self._arrivals: list[socket.socket] = []
        self._dropped = 0

    def dropped_packets(self) -> int:
        """Frames that came when too many were already waiting for the process."""
        self._dropped += sum(capture_counts(arrivals)[1] for arrivals in self._arrivals)
        return self._dropped

    def change(self, router: int, interface: str, old: Shape, new: Shape) -> list[str]:
        """Call it in the router's namespace. Returns the lines for ``tc -batch`` that remain."""
        if not new.delay_ms:
            return [f"qdisc del dev {interface} clsact"] if old.delay_ms else []
        tap, commands, descriptors = devices.TAP_PREFIX + interface, [], []
        everything = "protocol all u32 match u32 0 0"
        if (router, interface) not in self._taps:
            wire, arrivals = devices.make_tap(tap)
            self._arrivals.append(arrivals)
            descriptors += [wire, os.dup(arrivals.fileno())]
            commands += [
                f"qdisc add dev {tap} ingress",
                f"filter add dev {tap} ingress {everything} "
                f"action mirred egress redirect dev {interface}",
            ]
        self._order((router, interface), new, descriptors)
        if not old.delay_ms:
            commands += [
                f"qdisc add dev {interface} clsact",
                f"filter add dev {interface} egress prio 1 {everything} indev {tap} classid 1:1",
                f"filter add dev {interface} egress prio 2 {everything} "
                f"action mirred egress redirect dev {tap}",
            ]
        return commands

    def _order(self, end: tuple[int, str], shape: Shape, descriptors: list[int]) -> None:
        with self._ordering:
            self._orders = self._orders or self._start()
            number = self._taps.setdefault(end, len(self._taps))
            order = delay_line.ORDER.pack(number, shape.delay_ms / 1000, shape.jitter_ms / 1000)
            try:
                socket.send_fds(self._orders, [order], descriptors)
                taken = self._orders.recv(1)
            except ConnectionError:
                taken = b""
        for descriptor in descriptors:
            os.close(descriptor)
        if not taken:
            raise RunError(f"The delay line is not running. See {self._log}.")

    def _start(self) -> socket.socket:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, self._log.open("ab") as log:
            command = [sys.executable, "-ISB", delay_line.__file__]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=log, stderr=log)
        return ours
