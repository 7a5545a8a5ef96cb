"""The yardstick of scripts/bench: a lab's network, built as Mininet's examples would build it.

It has the same nodes, links, addresses and ECMP routes, and its switches have the same priority.
It has less to do: there are no daemons, and its switches learn by themselves, with no controller.
Each router gets its routes in one `ip -batch`, since a command for each would take far longer.

It runs in a sandbox. Its arguments are a file of links and a descriptor, on which it prints its
hosts' process ids once a ping has crossed the network. It then stays until that is closed.
"""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import networkx as nx
from mininet.net import Mininet
from mininet.node import OVSBridge

from cdsma.addresses import HOST_MAC, ROUTER_MAC, host_address, router_address, subnet
from testbed.network import sandbox
from testbed.network.features import has_kernel_datapath
from testbed.network.switches import NICENESS

PID_FILE = "/run/openvswitch/ovs-vswitchd.pid"


def start_open_vswitch():
    database = f"{sandbox.RUNTIME_DIR}/conf.db"
    quiet = "--detach --pidfile -vsyslog:off -vconsole:err"
    for command in (
        f"ovsdb-tool create {database}",
        f"ovsdb-server {database} --remote=punix:/run/openvswitch/db.sock {quiet}",
        "ovs-vsctl --no-wait init",
        f"ovs-vswitchd {quiet}",
    ):
        subprocess.run(command.split(), check=True)


def check(node, command):
    output = node.cmd(f"{command} && echo worked")
    if "worked" not in output:
        sys.exit(f"{node}: {command}: {output}")


def router_commands(graph, distance, n):
    yield f"address add {router_address(n)}/24 dev r{n}-lan"
    yield f"neighbour add {host_address(n)} lladdr {HOST_MAC} dev r{n}-lan"
    for m in graph[n]:
        yield f"neighbour add {router_address(m)} lladdr {ROUTER_MAC} dev r{n}-r{m}"
    for target in graph.nodes - {n}:
        closer = [m for m in graph[n] if distance[m][target] < distance[n][target]]
        hops = (f"nexthop via {router_address(m)} dev r{n}-r{m} onlink" for m in closer)
        yield f"route add {subnet(target)} {' '.join(hops)}"


def build(graph):
    datapath = "kernel" if has_kernel_datapath() else "user"
    Mininet.inited = True  # or it would raise limits of the whole machine
    net = Mininet(controller=None)
    for n in graph:
        host = net.addHost(
            f"h{n}", ip=f"{host_address(n)}/24", defaultRoute=f"via {router_address(n)}"
        )
        router = net.addHost(f"r{n}", ip=None)
        switch = net.addSwitch(f"s{n + 1}", cls=OVSBridge, datapath=datapath, batch=True)
        net.addLink(host, switch, addr1=HOST_MAC)
        net.addLink(router, switch, intfName1=f"r{n}-lan", addr1=ROUTER_MAC)
    for a, b in graph.edges:
        names = {"intfName1": f"r{a}-r{b}", "intfName2": f"r{b}-r{a}"}
        net.addLink(f"r{a}", f"r{b}", addr1=ROUTER_MAC, addr2=ROUTER_MAC, **names)
    net.start()
    # As in a lab, once they are set up.
    os.setpriority(os.PRIO_PROCESS, int(Path(PID_FILE).read_text()), NICENESS)

    distance = dict(nx.all_pairs_shortest_path_length(graph))
    batch = Path(sandbox.RUNTIME_DIR, "batch")
    for n in graph:
        host, router = net.get(f"h{n}", f"r{n}")
        check(host, f"arp -s {router_address(n)} {ROUTER_MAC}")
        check(router, "sysctl -qw net.ipv4.ip_forward=1 net.ipv4.fib_multipath_hash_policy=1")
        batch.write_text("\n".join(router_commands(graph, distance, n)) + "\n")
        check(router, f"ip -batch {batch}")
        if datapath == "user":
            check(host, f"ethtool -K h{n}-eth0 tx off")
            check(router, f"ethtool -K r{n}-lan tx off")
    return net


def main():
    links, descriptor = sys.argv[1:]
    sandbox.prepare()
    graph = nx.read_edgelist(links, nodetype=int)
    start_open_vswitch()
    net = build(graph)
    check(net["h0"], f"ping -c1 -w120 {host_address(len(graph) - 1)}")
    with socket.socket(fileno=int(descriptor)) as bench:
        bench.sendall(json.dumps([net[f"h{n}"].pid for n in range(len(graph))]).encode() + b"\n")
        bench.recv(1)


if __name__ == "__main__":
    main()
