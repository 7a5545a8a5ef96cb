"""Part of scripts/bench: the meter and Scapy's sniff() count the same requests at one router.

It runs in a sandbox, and writes its figures as JSON to the file that its argument names.
"""

import json
import multiprocessing
import socket
import sys
import time
from pathlib import Path

import networkx as nx
from scapy.sendrecv import AsyncSniffer

from cdsma.addresses import SERVICE_PORT, link_interface, locator_address
from host_daemon.meter import Meter, request_filter
from testbed.network import Network, namespaces, sandbox
from testbed.network.programs import run
from testbed.spec.settings import Settings

PACKETS = 200_000
RATE = 55_000
BURST = 100


def sniff(bench):
    with namespaces.inside("r1"):
        sniffer = AsyncSniffer(
            iface=link_interface(2),
            filter=request_filter(0, "outbound"),
            store=False,
            started_callback=lambda: bench.send("listening"),
        )
        sniffer.start()
    bench.recv()
    seen = -1
    while seen < (seen := sniffer.count):  # let it empty its queue
        time.sleep(0.5)
    bench.send(seen)


def send():
    """Returns the rate that was reached."""
    with namespaces.inside("r0"), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.connect((locator_address(2), SERVICE_PORT))
        began = time.monotonic()
        for sent in range(0, PACKETS, BURST):
            if (early := began + sent / RATE - time.monotonic()) > 0:
                time.sleep(early)
            for _ in range(BURST):
                sender.send(b"request")
        return PACKETS / (time.monotonic() - began)


def main():
    sandbox.prepare()
    network = Network(nx.path_graph(3), Settings(topology="path"), Path(sandbox.RUNTIME_DIR))
    network.start()
    # The packets go from router to router, and end there: a switch would only slow the sender.
    with namespaces.inside("r2"):
        run("ip", "route", "add", "blackhole", locator_address(2))
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("fork").Process(target=sniff, args=[theirs], daemon=True).start()
    theirs.close()
    ours.recv()
    with namespaces.inside("r1"):
        meter = Meter()
    rate = send()
    ours.send("sent")
    figures = {"sent": PACKETS, "rate": rate, "meter": meter.totals().forwarded[2]}
    Path(sys.argv[1]).write_text(json.dumps({**figures, "sniff": ours.recv()}))


if __name__ == "__main__":
    main()
