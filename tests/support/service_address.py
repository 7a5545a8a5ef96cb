"""Checks that the service address of a lab with ``SERVER`` behaves like a host's own address."""

import shlex
import subprocess
import sys

from cdsma.addresses import SERVICE_ADDRESS, client_alias, link_interface, router_address
from testbed.spec import actions

SIZES = (1, 1472, 1473, 1479, 3000, 65_000)
SMALL_MTU = 1200

_SERVER = """
import socket, socketserver, threading
class Stream(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.sendall(self.request.makefile("rb").read())
threading.Thread(target=socketserver.TCPServer(("", 7), Stream).serve_forever).start()
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
server.bind(("", 7))
while True:
    server.sendto(*server.recvfrom(65535))
"""
SERVER = shlex.join([sys.executable, "-IS", "-c", _SERVER])
"""Echoes TCP and UDP on port 7."""

_CLIENT = """
import random, socket, sys
name, kind, port, *sizes = sys.argv[1:]
for size in map(int, sizes):
    data = random.Random(size).randbytes(size)
    client = socket.socket(type=socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM)
    client.settimeout(30)
    try:
        client.connect((name, int(port)))
        client.sendall(data)
        if kind == "tcp":
            client.shutdown(socket.SHUT_WR)
        answer = client.makefile("rb").read() if kind == "tcp" else client.recv(65535)
        print("echoed" if answer == data else "damaged")
    except OSError as error:
        print(type(error).__name__)
"""


def output(lab, node, *argv, router=False):
    done = subprocess.run(
        lab.command(node, argv, router), capture_output=True, text=True, timeout=300
    )
    return done.stdout + done.stderr


def ask(lab, node, kind, port, *sizes, name="service"):
    return output(
        lab, node, sys.executable, "-IS", "-c", _CLIENT, name, kind, *map(str, (port, *sizes))
    ).split()


def check_errors(lab, path, name="service", address=SERVICE_ADDRESS):
    """``path`` is the nodes from a client to the host. This much holds for the store too."""
    client = path[0]
    hops = [router_address(int(node)) for node in path] + [address]
    # Its -I and -T read only the error queue of one raw socket, and have been seen to spin on it.
    trace = output(lab, client, "traceroute", "-n", "-q1", "-N1", "-w30", name)
    assert [line.split()[1] for line in trace.splitlines()[1:]] == hops, trace
    expired = output(lab, client, "ping", "-n", "-c1", "-W30", f"-t{len(path)}", name)
    assert f"From {hops[-2]} icmp_seq=1 Time to live exceeded" in expired
    assert ask(lab, client, "udp", 9, 1, 5000, name=name) == ["ConnectionRefusedError"] * 2
    assert ask(lab, client, "tcp", 9, 1, name=name) == ["ConnectionRefusedError"]
    ping = output(lab, client, "ping", "-n", "-c1", "-W30", "-s9000", name)
    assert f"9008 bytes from {address}" in ping
    assert "wrong data" not in ping


def check_datagrams(lab, client):
    assert ask(lab, client, "udp", 7, *SIZES) == ["echoed"] * len(SIZES)


def check_path_mtu(lab, client, one, other):
    """The link between ``one`` and ``other`` must be on the client's path."""

    def set_mtu(mtu):
        for near, far in (one, other), (other, one):
            link = link_interface(int(far))
            assert not output(lab, near, "ip", "link", "set", link, "mtu", str(mtu), router=True)
        for where in [], ["ip", "netns", "exec", "service"]:
            assert not output(lab, client, *where, "ip", "route", "flush", "cache")

    set_mtu(SMALL_MTU)
    try:
        assert ask(lab, client, "udp", 7, 65_000) == ["echoed"]  # routers cut its fragments again
        assert ask(lab, client, "tcp", 7, 200_000) == ["echoed"]
        assert f"mtu {SMALL_MTU}" in output(lab, client, "ip", "route", "get", SERVICE_ADDRESS)
        back = ["ip", "netns", "exec", "service", "ip", "route", "get", client_alias(int(client))]
        assert f"mtu {SMALL_MTU}" in output(lab, client, *back)
    finally:
        set_mtu(1500)


def check_before_and_after_a_move(lab):
    """For a lab on a line of four nodes, with the service at its end."""
    for path in "0123", "012":
        lab.apply(actions.Move(path[-1]))
        check_errors(lab, path)
        check_datagrams(lab, "0")
        check_path_mtu(lab, "0", "1", "2")
    check_errors(lab, "2")
    check_datagrams(lab, "2")
