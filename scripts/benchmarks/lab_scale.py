"""The lab beside a plain Mininet script, and the meter beside Scapy's sniff().

parts:
  start   the time until every node is served, and a whole search under each routing
  size    memory for each node, and iperf3 across the network
  plain   the plain script's start and iperf3, which the two parts above are compared with
  gap     the service's pause at a move, with 10 MB of state, also at 25 nodes;
          sizes are compared at one rate, the lowest of their defaults
  meter   requests counted at over 50,000 a second

The exit status is 1 if a target was missed. Give it an idle machine.
"""

import argparse
import json
import os
import platform
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError, RunError
from testbed.lab import Lab
from testbed.network.checks import check_system
from testbed.network.sandbox import Sandbox, enter_command
from testbed.record.events import Handover, Placed
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from traffic_gen.iperf import measure_throughput

HERE = Path(__file__).parent
PARTS = ("start", "size", "plain", "gap", "meter")
KERNEL_MEMORY = ("Slab:", "Percpu:", "PageTables:", "KernelStack:", "VmallocUsed:")
MOVES = 15
REPEATS, REPEATED_UP_TO = 5, 200
"""Short starts are noisy, so the lab and the plain script take turns, and medians are compared."""
PLAIN_TIMEOUT = 1800


def plan_for(topology, **settings):
    return make_plan(Settings(topology=topology, routing="ecmp", **settings), packets=True)


def numbered(topology):
    return nx.convert_node_labels_to_integers(plan_for(topology).graph)


def megabytes(path, keys):
    rows = (line.split() for line in Path(path).read_text().splitlines())
    return sum(int(row[1]) for row in rows if row[0] in keys) / 1024


def kernel_memory():
    return megabytes("/proc/meminfo", KERNEL_MEMORY)


def settle():
    """Wait until the kernel has freed the last lab's namespaces, which it does at leisure."""
    for _ in range(60):
        before = kernel_memory()
        time.sleep(2)
        if kernel_memory() > before - 1:
            return


def process_memory(pid):
    """The proportional set size of all the processes in a sandbox."""
    return sum(
        megabytes(entry / "smaps_rollup", ["Pss:"])
        for entry in Path(f"/proc/{pid}/root/proc").glob("[0-9]*")
    )


def throughput(graph, command):
    """One TCP stream to node 0 from the node that is farthest from it, in Mbit/s."""
    *_, farthest = nx.single_source_shortest_path_length(graph, 0)
    return measure_throughput(command, [farthest], 0, streams=1, seconds=4)[farthest]


def start(topology, folder):
    starts, lost = [], 0
    for routing in ("sp", "ecmp"):
        settle()
        options = ["--routing", routing, "--json", "--out", folder / routing]
        command = [sys.executable, "-m", "testbed", "run", topology, *options]
        done = subprocess.run(command, capture_output=True, text=True)
        if not done.stdout:
            raise RunError(done.stderr)
        result = json.loads(done.stdout)
        requests, timing = result["requests"], result["timing"]
        starts.append(timing["startup_s"])
        lost += requests["lost"]
        print(
            f"  {routing}: ready in {timing['startup_s']:.1f} s, {result['migrations']} moves in "
            f"{timing['settle_s']:.1f} s, {requests['lost']} of {requests['sent']} requests lost",
            *result["flags"],
            sep="; ",
        )
    return {"start_s": statistics.mean(starts), "lost": lost}


def size(topology, _):
    plan = plan_for(topology)
    nodes = list(plan.graph)
    settle()
    before = kernel_memory()
    with Lab(plan) as lab:
        lab.search()  # by then every daemon has written to the pages that it is going to
        kernel, processes = (kernel_memory() - before), process_memory(lab.pid)
        lab.finish()  # the plain script has no clients either
        mbps = throughput(numbered(topology), lambda n, argv: lab.command(nodes[n], argv))
    print(
        f"  lab: {processes:.0f} MB in processes, {kernel:.0f} MB in the kernel, {mbps:.0f} Mbit/s"
    )
    return {"node_mb": (kernel + processes) / len(nodes), "mbps": mbps}


def plain(topology, folder):
    graph = numbered(topology)
    nx.write_edgelist(graph, folder / "links", data=False)
    settle()
    ours, theirs = socket.socketpair()
    ours.settimeout(PLAIN_TIMEOUT)
    argv = [sys.executable, HERE / "plain_mininet.py", folder / "links", theirs.fileno()]
    began = time.monotonic()
    with theirs:
        box = Sandbox(list(map(str, argv)), log=folder / "log", pass_fds=[theirs.fileno()])
    try:
        if not (line := ours.makefile().readline()):
            raise RunError(f"The plain script failed: {(folder / 'log').read_text()[-2000:]}")
        seconds, pids = time.monotonic() - began, json.loads(line)
        enter = enter_command(box.pid, None)
        mbps = throughput(graph, lambda n, argv: [*enter, "mnexec", "-a", str(pids[n]), *argv])
    finally:
        box.kill()
        ours.close()
    print(f"  plain script: ready in {seconds:.1f} s, {mbps:.1f} Mbit/s")
    return {"plain_start_s": seconds, "plain_mbps": mbps}


def gap(topology, common_rate):
    """At the map's default rate, and at the one rate at which the sizes are compared."""
    default_rate = plan_for(topology).rate
    seen = {rate: gaps_at(topology, rate) for rate in {default_rate, common_rate}}
    return {
        "gap_ms": max(longest for longest, _, _ in seen.values()),
        "median_gap_ms": seen[common_rate][1],
        "lost": sum(lost for _, _, lost in seen.values()),
    }


def gaps_at(topology, rate):
    plan, events = plan_for(topology, state_mb=10, rate=rate), []
    others = [node for node in plan.graph if node != plan.start]
    settle()
    with Lab(plan, on_event=events.append) as lab:
        for node in random.Random(1).sample(others, min(MOVES, len(others))):
            lab.apply(actions.Move(node))
            time.sleep(1)  # the new standby gets its copy
        result = lab.finish()
    gaps = [e.gap_ms for e in events if isinstance(e, Placed) and e.gap_ms is not None]
    longest, median = result.timing.max_gap_ms, statistics.median(gaps)
    print(
        f"  {len(gaps)} moves at {rate:g} requests a second: median gap {median:.1f} ms, "
        f"longest {longest:.1f}; no host for {hostless_ms(events):.1f} ms on average; "
        f"{result.requests.lost} lost"
    )
    return longest, median, result.requests.lost


def hostless_ms(events):
    """The mean time from the old host's stopping to the new one's serving."""

    def times(step):
        return [e.at for e in events if isinstance(e, Handover) and e.step == step]

    pauses = zip(times("granted"), times("serving"), strict=True)
    return 1000 * statistics.mean(serving - granted for granted, serving in pauses)


def meter(folder):
    argv = [sys.executable, str(HERE / "meter_rate.py"), str(folder / "figures")]
    box = Sandbox(argv, log=folder / "log")
    try:
        if box.wait(300) != 0:
            raise RunError(f"The meter's benchmark failed: {(folder / 'log').read_text()[-2000:]}")
    finally:
        box.kill()
    seen = json.loads((folder / "figures").read_text())
    print(
        f"Of {seen['sent']} requests at {seen['rate']:.0f} a second, "
        f"the meter counted {seen['meter']} and sniff() {seen['sniff']}"
    )
    return seen


def targets(figures, metered):
    """What was measured, its value, and the least and the most that it should be, if anything."""
    for nodes, seen in sorted(figures.items()):
        at, large = f"at {nodes} nodes", nodes >= 700
        if {"start_s", "plain_start_s"} <= seen.keys():
            sooner = seen["plain_start_s"] / seen["start_s"]
            least = 4 if large else 3 if nodes >= 100 else None
            yield f"times sooner than the plain script {at}", sooner, least, None
        if "lost" in seen:
            yield f"requests lost {at}", seen["lost"], None, 0
        if "node_mb" in seen:
            yield f"MB a node {at}", seen["node_mb"], None, 8 if large else None
        if {"mbps", "plain_mbps"} <= seen.keys():
            faster = seen["mbps"] / seen["plain_mbps"]
            yield f"times the plain script's iperf3 {at}", faster, 10 if large else None, None
        if "gap_ms" in seen:
            yield f"longest gap in ms {at}", seen["gap_ms"], None, 50 if nodes == 100 else None
    growing = {"start_s": "start", "median_gap_ms": "median gap at one rate"}
    for key, what in growing.items():
        if len(sizes := sorted(nodes for nodes in figures if key in figures[nodes])) > 1:
            few, many = sizes[0], sizes[-1]
            # Ten times the nodes may take 15 times as long. A gap may differ by noise alone.
            most = 1.5 * many / few if key == "start_s" else 2
            growth = figures[many][key] / figures[few][key]
            yield f"{what} at {many} nodes over that at {few}", growth, None, most
    if metered:
        yield "requests a second past the meter", metered["rate"], 50_000, None
        yield "requests that the meter miscounted", abs(metered["sent"] - metered["meter"]), None, 0


def report(rows):
    all_met = True
    for what, value, least, most in rows:
        met = (least is None or value >= least) and (most is None or value <= most)
        target = f"at least {least:g}" if least else "" if most is None else f"at most {most:.3g}"
        print(f"{what:60} {value:9.2f}  {target}{'' if met else '  MISSED'}")
        all_met &= met
    return all_met


def read_arguments():
    parser = argparse.ArgumentParser(
        "scripts/bench", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument(
        "--nodes", type=int, action="append", metavar="N", help="use ba:N; default: 100 and 711"
    )
    parser.add_argument("--map", action="append", help="use this map; both flags can be repeated")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    return arguments


def main():
    arguments = read_arguments()
    check_system()
    parts = arguments.parts or PARTS
    chosen = [f"ba:{nodes}" for nodes in arguments.nodes or ()] + (arguments.map or [])
    jobs = [("ba:25", [gap])] if not chosen else []
    for name in chosen or ["ba:100", "ba:711"]:
        repeats = REPEATS if "plain" in parts and len(numbered(name)) <= REPEATED_UP_TO else 1
        jobs.append((name, [*[start, plain] * repeats, size, gap]))
    common_rate = min(plan_for(topology).rate for topology, _ in jobs)
    memory = megabytes("/proc/meminfo", ["MemTotal:"]) / 1024
    print(f"{len(os.sched_getaffinity(0))} processors, {memory:.0f} GB, Linux {platform.release()}")

    samples, metered = defaultdict(lambda: defaultdict(list)), None
    for topology, candidates in jobs:
        if wanted := [job for job in candidates if job.__name__ in parts]:
            graph = numbered(topology)
            print(f"{topology}: {len(graph)} nodes, {graph.number_of_edges()} links")
        for job in wanted:
            with tempfile.TemporaryDirectory() as folder:
                place = common_rate if job is gap else Path(folder)
                for key, value in job(topology, place).items():
                    samples[len(graph)][key].append(value)
    figures = {
        nodes: {key: (sum if key == "lost" else statistics.median)(seen[key]) for key in seen}
        for nodes, seen in samples.items()
    }
    if "meter" in parts:
        with tempfile.TemporaryDirectory() as folder:
            metered = meter(Path(folder))
    print()
    return 0 if report(targets(figures, metered)) else 1


def exit_by(main):
    sys.stdout.reconfigure(line_buffering=True)
    try:
        sys.exit(main())
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    exit_by(main)
