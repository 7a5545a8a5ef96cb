"""``cdsma capture``: the packets of a node or a link, printed or saved."""

import contextlib
import math
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cdsma.errors import InputError
from testbed.cli.attach import LabName, attach
from testbed.cli.output import plain, stderr, warn
from testbed.scenario.roles import find_in_lab
from topologies.source import counted

if TYPE_CHECKING:
    from scapy.packet import Packet

    from testbed.lab.capture import Frame


def capture(
    node: Annotated[
        str | None, typer.Argument(metavar="[NODE]", help="Alone: this node's host.")
    ] = None,
    peer: Annotated[
        str | None, typer.Argument(metavar="[PEER]", help="The link from NODE to this neighbour.")
    ] = None,
    router: Annotated[
        bool, typer.Option("--router", help="All that reaches NODE's router, transit included.")
    ] = False,
    openflow: Annotated[
        bool, typer.Option("--openflow", help="With no NODE: between the switches and the Ryu app.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A new pcap file, or - for a pipe."),
    ] = None,
    expression: Annotated[
        str | None, typer.Option("--filter", metavar="TEXT", help="As for tcpdump.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Stop after so long.")] = None,
    count: Annotated[int | None, typer.Option(metavar="N", help="Stop after so many.")] = None,
    name: LabName = None,
) -> None:
    """Capture the packets of a node or a link, until Ctrl-C. Without --out, print them."""
    from testbed.lab.capture import Tap, create_pcap, write_pcap

    for flag, limit in (("--seconds", seconds), ("--count", count)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{flag} must be above 0, not {limit}.")
    piped = str(out) == "-"
    if piped and sys.stdout.isatty():
        raise InputError("--out - writes pcap, so pipe it to a reader: | wireshark -k -i -")

    lab = attach(name)
    node, peer = node and find_in_lab(node, lab), peer and find_in_lab(peer, lab)
    services = [each.name for each in lab.plan.services]
    labels = [str(label or each) for each, label in lab.plan.graph.nodes(data="label")]
    tap = Tap(lab, node, peer, router=router, openflow=openflow, filter=expression)
    with contextlib.closing(tap):
        file = sys.stdout.buffer if piped else None if out is None else create_pcap(out)
        frames = tap.frames(seconds=seconds, count=count)
        stderr.print("Capturing." + (" Ctrl-C stops." if seconds is None else ""), style="dim")
        if file is not None:
            # A file is ended in good order. Printing may be far behind, so it stops at once.
            for ending in (signal.SIGINT, signal.SIGTERM):
                signal.signal(ending, lambda *_: tap.stop())
        try:
            total = (
                _print(frames, openflow, labels, services)
                if file is None
                else write_pcap(frames, file, flush=piped)
            )
        except BrokenPipeError:
            os._exit(0)  # The reader has had enough, and nothing is left to flush to it.
    saved = "" if out is None or piped else f" in {plain(str(out))}"
    stderr.print(f"{counted(total, 'packet')}{saved}.", markup=False, soft_wrap=True)
    if tap.dropped:
        warn(f"{tap.dropped:,} more came too fast to keep. Narrow the capture with --filter.")


def _print(
    frames: Iterator["Frame"], openflow: bool, nodes: Sequence[str], services: Sequence[str]
) -> int:
    from host_daemon.messages import PathReport
    from testbed.lab.layers import CDSMA, service_of

    total, first = 0, None
    with contextlib.suppress(KeyboardInterrupt):
        for frame in frames:
            packet = frame.packet()
            first = first or frame.time
            text = packet.payload.summary()
            if (ours := packet.getlayer(CDSMA)) is not None:
                text = f"{packet['IP'].src} > {packet['IP'].dst} {ours.summary()}"
                if isinstance(ours.message, PathReport) and max(ours.message.path) < len(nodes):
                    text += ": " + " | ".join(nodes[number] for number in ours.message.path)
            elif openflow and (names := _openflow_messages(packet)):
                text = f"{packet['IP'].src} > {packet['IP'].dst} {names}"
            number = service_of(packet) if len(services) > 1 else None
            if number is not None and number < len(services):
                text = f"[{services[number]}] {text}"
            print(f"{frame.time - first:10.6f} {plain(text)}", flush=True)
            total += 1
    return total


def _openflow_messages(packet: "Packet") -> str:
    """The types of the OpenFlow 1.3 messages with which a TCP segment begins."""
    from scapy.contrib.openflow3 import ofp_type

    data, names = bytes(packet["TCP"].payload), []
    while len(data) >= 8 and data[0] == 4 and (length := int.from_bytes(data[2:4], "big")) >= 8:
        names.append(ofp_type.get(data[1], "?").removeprefix("OFPT_"))
        data = data[length:]
    return ", ".join(names)
