"""Bulk TCP traffic from iperf3, to measure throughput or to load the links.

It travels between host addresses, never to a locator, so no meter counts it as demand.
"""

import contextlib
import json
import math
import os
import re
import selectors
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence

from cdsma.addresses import host_address
from cdsma.errors import InputError, RunError

MAX_STREAMS = 128
"""iperf3's own limit."""

_TIMEOUT_S = 30
_WARM_UP_S = 2.1
"""Data held up by TCP's first losses arrives late, and would count as more than a link carries."""

_BLOCK = "1448"
"""iperf3 counts and paces whole blocks, and its default of 128K is too coarse for slow links."""

_LONGEST_BACKGROUND_S = 3600

Command = Callable[[int, list[str]], list[str]]
"""Turns a node's number and a program's arguments into a command that runs it at that node."""


def check_installed() -> None:
    if shutil.which("iperf3") is None:
        raise InputError("iperf3 is not installed. Install it with: sudo apt-get install iperf3")


def _congestion_control() -> str:
    """Linux's usual one, whatever this machine's default, or else the one that is always there.

    BBR's streams overfill a short queue, so much data waits for a lost segment and then arrives at
    once: a second's reading can be a fifth above what the link carries.
    """
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        except OSError:
            return "reno"
    return "cubic"


def measure_throughput(
    command: Command, clients: Sequence[int], server: int, *, streams: int, seconds: float
) -> dict[int, float]:
    """Mbit/s that ``server`` receives from each client while all of them send at once.

    Clients that start first have the links to themselves for a while. So all are stopped
    together, and only the last ``seconds`` count.
    """
    limit = math.ceil(seconds) + 2 * _TIMEOUT_S
    options = ["--time", str(limit), "--interval", "0.25", "--length", _BLOCK]
    with _transfers(command, clients, server, streams, options) as stop:
        time.sleep(_WARM_UP_S + seconds)
        return {node: received_mbps(output, seconds) for node, output in stop().items()}


@contextlib.contextmanager
def background_load(
    command: Command, clients: Sequence[int], server: int, *, mbps: float, streams: int
) -> Iterator[Callable[[], float]]:
    """Send ``mbps`` in all from the clients to ``server``.

    Yields a function that stops the load and returns the Mbit/s that arrived.
    """
    each_stream = max(1, round(mbps * 1e6 / len(clients) / streams))
    options = ["--time", str(_LONGEST_BACKGROUND_S), "--interval", "1", "--length", _BLOCK]
    options += _pacing(each_stream)
    with _transfers(command, clients, server, streams, options) as stop:
        yield lambda: sum(received_mbps(output) for output in stop().values())


def _pacing(bits_a_second: int) -> list[str]:
    """The options that hold a stream to a rate, with the processor idle in between."""
    said = subprocess.run(["iperf3", "--version"], capture_output=True, text=True).stdout
    if not re.match(r"iperf 3\.1[67]\b", said):
        return ["--bitrate", str(bits_a_second)]
    # These versions spin while they wait, so the kernel paces instead. It counts in whole bytes,
    # and 3.16 asks it on the listening side only if another socket option is given too.
    return ["--fq-rate", str(max(8, bits_a_second)), "--no-delay"]


def received_mbps(output: str, last_seconds: float = math.inf) -> float:
    """The rate at the end of a transfer that we interrupted, from the receiver's JSON."""
    try:
        # Warnings may precede and follow the object.
        report = json.JSONDecoder().raw_decode(output, output.index("{"))[0]
    except ValueError:
        raise RunError(f"iperf3 gave no result: {output.strip()[:200] or 'no output'}") from None
    # iperf3 can fail and still exit with 0.
    ending = report.get("error", "it reached its time limit")
    if not ending.startswith("interrupt"):
        raise RunError(f"iperf3 ended early: {ending}")
    received, seconds = 0.0, 0.0
    for interval in reversed(report.get("intervals", [])):
        # An interval that was being written when the signal came has no sum.
        if seconds < last_seconds and "sum" in interval:
            received += interval["sum"]["bytes"]
            seconds += interval["sum"]["seconds"]
    return received * 8e-6 / seconds if seconds else 0.0


class _Iperf:
    """One iperf3 process, in a process group with the programs that took it to its node."""

    def __init__(self, command: Command, node: int, options: Sequence[str]) -> None:
        # Those programs ignore SIGINT, so that it reaches iperf3 alone and they outlive it.
        shield = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
        self._process = subprocess.Popen(
            [*shield, *command(node, ["stdbuf", "-oL", "iperf3", *options])],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def signal(self, number: int) -> None:
        if self._process.poll() is None:
            os.killpg(self._process.pid, number)

    def output(self) -> str:
        """All that it printed, once it has ended."""
        try:
            output, _ = self._process.communicate(timeout=_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            raise RunError("iperf3 did not stop when told to") from None
        return output.decode(errors="replace")

    def wait_for(self, text: bytes, times: int = 1) -> bool:
        """Whether it printed ``text`` so many times before it ended or fell silent."""
        assert self._process.stdout is not None
        seen = b""
        with selectors.DefaultSelector() as selector:
            pipe = selector.register(self._process.stdout, selectors.EVENT_READ).fd
            while seen.count(text) < times:
                if not selector.select(_TIMEOUT_S) or not (more := os.read(pipe, 4096)):
                    return False
                seen += more
        return True

    def close(self) -> None:
        assert self._process.stdout is not None
        self.signal(signal.SIGINT)
        self._process.stdout.close()
        try:
            self._process.wait(2)
        except subprocess.TimeoutExpired:
            self.signal(signal.SIGKILL)
            self._process.wait()


@contextlib.contextmanager
def _transfers(
    command: Command, clients: Sequence[int], server: int, streams: int, options: list[str]
) -> Iterator[Callable[[], dict[int, str]]]:
    """Once every stream is connected, yields a function that stops all and returns their JSON.

    iperf3's own roles are reversed: each sender listens, and the receiving node connects to
    it. So no iperf3 server has two clients, and the figures are those of the receiving end.
    """
    with contextlib.ExitStack() as running:

        def start(node: int, arguments: list[str]) -> _Iperf:
            return running.enter_context(contextlib.closing(_Iperf(command, node, arguments)))

        listen = ["--server", "--one-off", "--interval", "0", "--bind"]
        senders = {node: start(node, [*listen, host_address(node)]) for node in clients}
        for node, sender in senders.items():
            if not sender.wait_for(b"listening"):
                raise RunError(f"iperf3 could not listen at {host_address(node)}")

        pull = ["--reverse", "--json", "--parallel", str(streams), *options]
        pull += ["--congestion", _congestion_control(), "--client"]
        receivers = {node: start(server, [*pull, host_address(node)]) for node in clients}
        for node, sender in senders.items():
            if not sender.wait_for(b"connected to", streams):
                raise RunError(
                    f"iperf3 could not connect {host_address(server)} to {host_address(node)}"
                )

        def stop() -> dict[int, str]:
            for receiver in receivers.values():
                receiver.signal(signal.SIGINT)
            return {node: receiver.output() for node, receiver in receivers.items()}

        yield stop
