"""Mininet's ``iperf`` and ``iperfudp``, by iperf3.

Mininet's own waits for lines that today's iperf does not print, and kills every iperf it can find.
"""

import contextlib
import json
import re
import subprocess
from collections.abc import Iterator
from typing import Any

from mininet.node import Node

from cdsma.errors import InputError, RunError

_CONNECT_TIMEOUT_S = 3
_GRACE_S = 15


def iperf(
    client: Node, server: Node, *, seconds: int, port: int, udp_rate: str | None
) -> list[str]:
    """The rates that the server received and that the client sent."""
    common = ["iperf3", "--port", str(port), "--interval", "0"]
    send = [*common, "--client", server.IP(), "--time", str(seconds), "--json"]
    send += ["--connect-timeout", str(1000 * _CONNECT_TIMEOUT_S)]
    if udp_rate is not None:
        # iperf3 would take anything else for no limit.
        if not re.fullmatch(r"\d*\.?\d+[kmg]?", udp_rate, re.IGNORECASE):
            raise InputError(f"{udp_rate} is not a rate. Write it as 500K, 10M or 1G.")
        send += ["--udp", "--bitrate", udp_rate]
    with _running(server, [*common, "--server", "--one-off", "--forceflush"]) as listener:
        said = [listener.stdout.readline() for _ in range(2)]
        if not any("listening" in line for line in said):
            raise RunError(f"iperf3 could not listen at {server}: {said[0].strip()}")
        with _running(client, send) as sender:
            try:
                text = sender.communicate(timeout=seconds + _GRACE_S)[0]
            except subprocess.TimeoutExpired:
                raise RunError(f"{client} lost its connection to {server}.") from None
    try:
        report = json.JSONDecoder().raw_decode(text, text.index("{"))[0]
    except ValueError:
        report = {"error": text.strip().partition("\n")[0]}
    if "error" in report:
        raise RunError(f"No result between {client} and {server}: {report['error']}")
    end = report["end"]
    if udp_rate is None:
        rates = [end[side]["bits_per_second"] for side in ("sum_received", "sum_sent")]
    else:
        sent = end["sum"]["bits_per_second"]
        rates = [sent * (1 - end["sum"]["lost_percent"] / 100), sent]
    return [f"{rate / 1e6:.2f} Mbits/sec" for rate in rates]


@contextlib.contextmanager
def _running(node: Node, command: list[str]) -> Iterator[Any]:
    streams = {"stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT}
    with node.popen(command, text=True, **streams) as process:
        try:
            yield process
        finally:
            process.kill()
