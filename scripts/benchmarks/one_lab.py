"""Part of request_cost.py: measures one lab of the tree in the working folder, and prints JSON.

Its arguments are the lab's settings as JSON, the seconds to measure for, and the nodes to move the
service to first. It uses only what b881e15 had.
"""

import contextlib
import json
import os
import socket
import statistics
import struct
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, os.getcwd())

from host_daemon import namespaces
from testbed import actions, events
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.settings import Settings
from traffic_gen.requests import decode_reply, decode_request
from traffic_gen.sockets import ETH_P_ALL, SO_RCVBUFFORCE, SO_TIMESTAMPNS

KINDS = {"ovs-vswitchd": "switches", "zygote": "daemons", "delay_line": "delay line"}
STANDBYS_SETTLE, CAPTURE, LONGEST_LATENCY = 0.5, 1.3, 0.3


def processes(lab):
    return Path(f"/proc/{lab.pid}/root/proc").glob("[0-9]*")


def used(lab):
    """By kind of process: seconds on a processor, the kernel's work included, and turns on one."""
    seconds, turns = Counter(), Counter()
    for process in processes(lab):
        command = (process / "cmdline").read_text()
        kind = next((kind for word, kind in KINDS.items() if word in command), "others")
        for thread in process.glob("task/*/schedstat"):
            nanoseconds, _, slices = map(int, thread.read_text().split())
            seconds[kind] += nanoseconds / 1e9
            turns[kind] += slices
    return seconds, turns


def megabytes(lab):
    """The proportional set size of all its processes."""
    rows = (row.split() for p in processes(lab) for row in (p / "smaps_rollup").open())
    return sum(int(row[1]) for row in rows if row[0] == "Pss:") / 1024


def steady(lab, heard, seconds):
    first, (cpu_before, turns_before), began = len(heard), used(lab), time.monotonic()
    time.sleep(seconds)
    (cpu, turns), seconds = used(lab), time.monotonic() - began
    ticks = [event for event in heard[first:] if isinstance(event, events.Tick)]
    fit = statistics.linear_regression([t.t for t in ticks], [t.answered for t in ticks])
    requests = seconds * fit.slope
    return {
        "cpu_ms": 1000 * (cpu - cpu_before).total() / requests,
        "cpu_ms_by_kind": {k: 1000 * s / requests for k, s in (cpu - cpu_before).items()},
        "turns_by_kind": {k: n / requests for k, n in (turns - turns_before).items()},
    }


def latency_ms(lab, nodes):
    """The mean at the clients' interfaces, by a capture, so that all trees are timed alike."""
    taps, asked, took = [], {}, []
    for node in range(nodes):
        with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/h{node}"):
            taps.append(tap := socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        tap.bind(("eth0", ETH_P_ALL))
    time.sleep(CAPTURE)
    ended = time.time()
    for tap in taps:
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, stamps, _, (_, _, kind, *_) = tap.recvmsg(256, 64, socket.MSG_DONTWAIT)
                seconds, nanoseconds = struct.unpack("ll", stamps[0][2])
                at, out = seconds + nanoseconds / 1e9, kind == socket.PACKET_OUTGOING
                port = frame[23] == socket.IPPROTO_UDP and int.from_bytes(frame[36:38], "big")
                if out and port == 7400 and at < ended - LONGEST_LATENCY:
                    request = decode_request(frame[42:])
                    asked.setdefault((request.client, request.number), at)
                elif not out and port == 7401:
                    reply = decode_reply(frame[42:])
                    if began := asked.pop((reply.client, reply.number), None):
                        took.append(at - began)
    return 1000 * statistics.mean(took)


def main(settings, seconds, *hosts):
    plan, heard = make_plan(Settings(**json.loads(settings)), packets=True), []
    began = time.monotonic()
    with Lab(plan, on_event=heard.append) as lab:
        figures = {"start_s": time.monotonic() - began}
        for host in hosts:
            lab.apply(actions.Move(host))
        time.sleep(STANDBYS_SETTLE)
        figures |= steady(lab, heard, float(seconds))
        figures["latency_ms"] = latency_ms(lab, len(plan.graph))
        figures["node_mb"] = megabytes(lab) / len(plan.graph)
        result = lab.finish()
    gaps = [e.gap_ms for e in heard if isinstance(e, events.Placed) and e.gap_ms is not None]
    figures |= {"gap_ms": statistics.median(gaps), "lost": result.requests.lost}
    print(json.dumps(figures | {"flags": result.flags}))


if __name__ == "__main__":
    main(*sys.argv[1:])
