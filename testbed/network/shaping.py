"""Link capacity and delay."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from cdsma.errors import RunError
from testbed.network import delay_line, devices

_FRAME = 1514
_QUEUE_SECONDS = 0.05
_BURST_SECONDS = 0.01  # what a link may make up for after the machine was busy elsewhere
_UNLIMITED_PACKETS = 100_000
_MOST_BYTES = 1 << 30


def queue_command(interface: str, link: Mapping[str, float], netem: bool) -> str:
    """The line of ``tc -batch`` for one direction of a link; empty if it needs none."""
    delay = link.get("delay_ms", 0) / 1000 if netem else 0
    start = f"qdisc replace dev {interface} root"
    delayed = f"{start} netem delay {delay * 1e6:.0f}us"
    if "capacity_mbps" not in link:
        return f"{delayed} limit {_UNLIMITED_PACKETS}\n" if delay else ""
    bytes_per_second = link["capacity_mbps"] * 1e6 / 8
    rate = f"rate {max(8, round(bytes_per_second * 8))}bit"
    queue = min(max(bytes_per_second * _QUEUE_SECONDS, 64 * _FRAME), _MOST_BYTES)
    if delay:
        # netem counts packets, those on the wire included, and requests are small.
        packets = (queue + bytes_per_second * delay) / _FRAME + 1000 * delay
        return f"{delayed} {rate} limit {packets:.0f}\n"
    burst = min(max(bytes_per_second * _BURST_SECONDS, 2 * _FRAME), _MOST_BYTES)
    return f"{start} tbf {rate} burst {burst:.0f} limit {queue:.0f}\n"


class DelayLine:
    """Delays for kernels without netem: links whose wire runs through a process."""

    def __init__(self) -> None:
        self._wires: list[tuple[int, int, float]] = []
        self._process: subprocess.Popen[bytes] | None = None

    def wire(self, one: devices.End, other: devices.End, delay_ms: float) -> None:
        self._wires.append((devices.make_tap(one), devices.make_tap(other), delay_ms))

    def start(self, logs: Path) -> None:
        if not self._wires:
            return
        taps = [tap for one, other, _ in self._wires for tap in (one, other)]
        wires = [f"{one},{other},{delay_ms}" for one, other, delay_ms in self._wires]
        log = logs / "delay-line.log"
        with log.open("ab") as errors:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", delay_line.__file__, *wires],
                stdout=subprocess.PIPE,
                stderr=errors,
                pass_fds=taps,
            )
        for tap in taps:
            os.close(tap)
        assert self._process.stdout is not None
        with self._process.stdout as announcement:
            if not announcement.readline():
                raise RunError(f"The delay line did not start. See {log}.")
