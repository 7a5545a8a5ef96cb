"""A ``Network`` in a sandbox, with no daemons or controller, and ways to measure it from inside.

``with BareNetwork(...) as net`` gives ``net.call(function, *args)``, which runs
``function(network, *args)`` in the sandbox, and ``net.set_link(...)`` for the network's methods.
"""

import asyncio
import contextlib
import io
import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import traceback
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from unittest import mock

from cdsma.addresses import host_address, link_interface, node_of
from host_daemon.distances import ospf_metrics
from testbed.interpreter import module_command
from testbed.network import bird, devices, namespaces, netlink, routes, sandbox
from testbed.network.programs import run
from testbed.spec.settings import Settings
from tests.support.waiting import wait_until

_IN_FLIGHT = 50
_SPARE_PINGS = 150
_SO_RCVBUFFORCE = 33


class BareNetwork:
    def __init__(self, graph, folder, **settings):
        self.graph = graph
        self._log = folder / "sandbox.log"
        ours, theirs = socket.socketpair()
        with theirs:
            command = module_command(__name__, theirs.fileno())
            self.sandbox = sandbox.Sandbox(command, log=self._log, pass_fds=[theirs.fileno()])
        self._connection = Connection(ours.detach())
        self._connection.send((graph, Settings(topology="test", **settings), folder))

    def call(self, function, *arguments):
        try:
            self._connection.send((function, arguments))
            worked, value = self._connection.recv()
        except (EOFError, OSError):
            raise AssertionError(self._log.read_text()) from None
        assert worked, value
        return value

    def __getattr__(self, method):
        return partial(self.call, method)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sandbox.kill()
        self._connection.close()


def facts(network):
    return network.facts


def shell(network, node, command):
    """What a command prints in a Mininet node's shell."""
    return network.mininet[node].cmd(command)


def weights_from_bird(network, node, weight_per_cost):
    nodes = range(len(network.mininet.routers))
    return asyncio.run(ospf_metrics(node, bird.control_socket(node), weight_per_cost, nodes))


def pass_everything(network, node):
    rules = "in_port=1,actions=2\nin_port=2,actions=1\n"
    run("ovs-ofctl", "-O", "OpenFlow13", "add-flows", f"s{node}", "-", script=rules)


def _run_at(node, *argv):
    with namespaces.inside(f"h{node}"):
        return subprocess.run(argv, capture_output=True, text=True, timeout=120).stdout


def traceroute(network, source, target):
    """The node of each router on the way of one flow."""
    options = ["-n", "-q1", "-N1", "-w30", "-U", "--sport=4000"]
    lines = _run_at(source, "traceroute", *options, host_address(target)).splitlines()[1:]
    return [node_of(line.split()[1]) for line in lines[:-1]]


def ping(network, source, target, count=1):
    """The TTL and the round trip in ms of each answer."""
    output = _run_at(source, "ping", "-n", f"-c{count}", "-A", "-W10", host_address(target))
    return [(int(ttl), float(ms)) for ttl, ms in re.findall(r"ttl=(\d+) time=([\d.]+)", output)]


def round_trips(network, source, target, count):
    """In ms, of those that come back from a quick stream of pings."""
    # After its last request, ping waits only twice its longest round trip. So more are sent.
    options = ["-n", f"-c{count + _SPARE_PINGS}", "-i0.002", "-W1"]
    output = _run_at(source, "ping", *options, host_address(target))
    answers = re.findall(r"icmp_seq=(\d+) ttl=\d+ time=([\d.]+)", output)
    return [float(ms) for number, ms in answers if int(number) <= count]


def iperf3(network, source, target):
    """The bytes that TCP delivers in 2 s, their Mbit/s, and those of the best fifth of a second."""
    with namespaces.inside(f"h{source}"):
        command = ["iperf3", "--server", "--one-off", "--forceflush"]
        server = subprocess.Popen(command, stdout=subprocess.PIPE)
    with server:
        assert any(b"listening" in line for line in server.stdout)
        options = ["--reverse", "--json", "--time=2", "--interval=0.2", "--length=8K"]
        report = json.loads(_run_at(target, "iperf3", "-c", host_address(source), *options))
        server.kill()
    # A stall makes one interval long and the next short, so their rates cannot be averaged.
    sums = [interval["sum"] for interval in report["intervals"]]
    delivered, seconds = (sum(each[key] for each in sums) for key in ("bytes", "seconds"))
    best = max(each["bits_per_second"] for each in sums) / 1e6
    return delivered, delivered * 8e-6 / seconds, best


def _sent_on_links(network):
    sent = {}
    for router in range(len(network.mininet.routers)):
        with namespaces.inside(f"r{router}"):
            rows = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        for name, _, counters in (row.strip().partition(":") for row in rows):
            if name.startswith(prefix := link_interface(0)[:-1]):
                sent[router, int(name.removeprefix(prefix))] = int(counters.split()[9])
    return sent


def link_shares(network, source, target, flows, size=8):
    """Send one datagram from each of many ports. Returns the packets per flow on each link used.

    Fails unless all of them arrive, and with their own source address.
    """
    before = _sent_on_links(network)
    with namespaces.inside(f"h{target}"):
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with receiver, namespaces.inside(f"h{source}"):
        receiver.bind(("", 9))
        receiver.settimeout(30)
        ports = range(10_000, 10_000 + flows)
        for batch in (ports[first : first + _IN_FLIGHT] for first in range(0, flows, _IN_FLIGHT)):
            for port in batch:
                with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                    sender.bind(("", port))
                    sender.sendto(bytes(size), (host_address(target), 9))
            senders = {receiver.recvfrom(size)[1] for _ in batch}
            assert senders == {(host_address(source), port) for port in batch}
    after = _sent_on_links(network)
    used = (link for link in after if after[link] > before[link])
    return {link: (after[link] - before[link]) / flows for link in used}


def burst_at_a_stopped_switch(network, source, target, packets):
    """How many of a burst arrive when the source's switch gets no processor while it is sent."""
    pid = int((network.mininet.switches[source].instance.folder / "ovs-vswitchd.pid").read_text())
    return _burst_while_stopped(network, pid, f"h{source}", target, packets)


def burst_at_a_stopped_delay_line(network, source, target, packets):
    """The same for the process that delays frames, which is used even if there is netem."""
    network._shaper.delay_method = "userspace"
    network.change_link(source, target, {"delay_ms": 1.0})
    pid = network._shaper.delay_line._process.pid
    return _burst_while_stopped(network, pid, f"r{source}", target, packets)


def _burst_while_stopped(network, pid, namespace, target, packets):
    with namespaces.inside(f"h{target}"):
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 26)
    receiver.bind(("", 9))
    receiver.setblocking(False)
    before = network.dropped_packets()
    os.kill(pid, signal.SIGSTOP)
    with (
        namespaces.inside(namespace),
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
    ):
        for _ in range(packets):
            sender.sendto(b"x", (host_address(target), 9))
    os.kill(pid, signal.SIGCONT)
    arrived = dropped = 0

    def all_accounted_for():
        """The next switch may drop some too, while this one works off its queue."""
        nonlocal arrived, dropped
        with contextlib.suppress(BlockingIOError):
            while receiver.recv(1):
                arrived += 1
        dropped = network.dropped_packets() - before
        return arrived + dropped >= packets

    with receiver, contextlib.suppress(AssertionError):  # the caller's sum shows what is missing
        wait_until(all_accounted_for)
    return arrived, dropped


def cut_while_sending(network, one, other):
    """Cut and restore a link, with a frame for it whenever one end has changed.

    Returns how many of them the kernel counted as dropped.
    """
    with namespaces.inside(f"r{other}"):
        sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        before = devices.send_drops()
    send = netlink.send

    def send_and_meet(*arguments, **options):
        send(*arguments, **options)
        with contextlib.suppress(OSError):
            sender.sendto(bytes(60), (link_interface(one), 0))

    with sender, mock.patch.object(netlink, "send", send_and_meet):
        network.set_link(one, other, False)
        network.set_link(one, other, True)
    with namespaces.inside(f"r{other}"):
        return devices.send_drops() - before


def state_when_straight_back_up(network, one, other):
    """Cut a link and at once bring up one end alone. Returns what the kernel says of that end."""
    with namespaces.inside(f"r{one}"):
        network.set_link(one, other, False)
        netlink.send([netlink.set_link(routes.link_index(other), up=True)])
        running = devices.is_running(link_interface(other))
    network.set_link(one, other, True)
    return "running" if running else "not running"


def arrivals(network, source, target, port, count):
    """How many datagrams to a port arrive, judged when a last one to another port has."""
    with namespaces.inside(f"h{target}"):
        receiver, marker = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    with namespaces.inside(f"h{source}"):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with receiver, marker, sender:
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 24)
        receiver.bind(("", port))
        marker.bind(("", 9))
        marker.settimeout(30)
        for _ in range(count // _IN_FLIGHT):
            for _ in range(_IN_FLIGHT):
                sender.sendto(b"x", (host_address(target), port))
            sender.sendto(b"x", (host_address(target), 9))
            marker.recv(1)
        receiver.setblocking(False)
        arrived = 0
        try:
            while True:
                arrived += len(receiver.recv(1))
        except BlockingIOError:
            return arrived


def mininet_cli(network, *lines):
    """What Mininet's own command line prints for these commands."""
    from mininet.cli import CLI
    from mininet.log import lg

    script = Path(sandbox.RUNTIME_DIR, "commands")
    script.write_text("".join(f"{line}\n" for line in lines))
    output = logging.StreamHandler(io.StringIO())
    output.terminator = ""
    lg.setLogLevel("output")
    lg.addHandler(output)
    silent, _held_open = socket.socketpair()
    CLI(network.mininet, stdin=silent.makefile(), script=str(script))
    lg.removeHandler(output)
    return output.stream.getvalue()


def add_missing_port(network):
    network.mininet.switches[0].instance.add_port(0, 7)


def shells_running(network):
    return sum(node.shell is not None for node in network.mininet.values())


def _serve(connection):
    from testbed.network import Network

    sandbox.prepare()
    graph, settings, logs = connection.recv()
    network = Network(graph, settings, logs)
    network.start()
    for node in range(len(graph)):
        pass_everything(network, node)
    while True:
        function, arguments = connection.recv()
        try:
            if isinstance(function, str):
                function = getattr(Network, function)
            connection.send((True, function(network, *arguments)))
        except Exception:
            connection.send((False, traceback.format_exc()))


def main():
    _serve(Connection(int(sys.argv[1])))
