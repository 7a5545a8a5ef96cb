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


def queue_commands(interface: str, link: Mapping[str, float], netem: bool) -> str:
    """The lines of ``tc -batch`` for one direction of a link: none, one or two."""
    commands, place = "", "root"
    if netem and link.get("delay_ms"):
        delay = f"delay {link['delay_ms'] * 1000:.0f}us limit {_UNLIMITED_PACKETS}"
        commands += f"qdisc add dev {interface} root handle 1: netem {delay}\n"
        place = "parent 1:1"
    if "capacity_mbps" in link:
        bytes_per_second = max(1, round(link["capacity_mbps"] * 1e6 / 8))
        queue = min(max(bytes_per_second * _QUEUE_SECONDS, 64 * _FRAME), _MOST_BYTES)
        burst = min(max(bytes_per_second * _BURST_SECONDS, 2 * _FRAME), _MOST_BYTES)
        bucket = f"rate {8 * bytes_per_second}bit burst {burst:.0f} limit {queue:.0f}"
        commands += f"qdisc add dev {interface} {place} tbf {bucket}\n"
    return commands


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
                [sys.executable, "-ISB", delay_line.__file__, *wires],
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
