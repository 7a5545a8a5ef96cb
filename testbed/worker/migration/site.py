"""A node's network namespace for the user's server, and what it does with the packets that come.

The server runs in one site. A site that it has left passes packets on, for the switches that still
point there. It also finishes the connections that the server had closed before it left: their last
data is in that kernel, and in no process's image.
"""

import contextlib
import fcntl
import os
import signal
import struct
import time
from collections.abc import Mapping
from pathlib import Path

from cdsma.addresses import SERVICE_ADDRESS, locator_address
from cdsma.errors import RunError
from testbed.network import namespaces, nft_script
from testbed.network.init import NAMESPACE_DIR
from testbed.worker import server_sockets as kernel
from testbed.worker.handover import Handover, Surroundings
from testbed.worker.user_service import create_namespace, interface_to, ip, route_through

MOST_HELD = 32_767
"""Packets that can wait for the end of a pause. Debian's Linux 6.1 refuses a queue of 65,536."""
ACCEPT_TIMEOUT = 2.0

Closing = Mapping[int, list[kernel.Socket]]
"""By node, the connections that only its kernel still has."""

_QUEUE, _QUEUE_ADDRESS = "held", "10.255.0.5"
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x1, 0x1000
_HOLD = f"ip daddr set {_QUEUE_ADDRESS}"
_OPENS = "tcp flags & (syn | ack) == syn"
_CONNECTION = "ip saddr . tcp sport . tcp dport"


def _relay(node: int) -> str:
    # With no mark, so that no round counts the packet a second time.
    return f"ip dscp set 0 ip daddr set {locator_address(node)} accept"


class Site:
    def __init__(self, lab: Surroundings, node: int) -> None:
        self.node = node
        self.namespace = f"service{node}"
        self.idle_since = time.monotonic()
        self._lab = lab
        create_namespace(self.namespace)
        with contextlib.ExitStack() as undo:
            undo.callback(namespaces.remove, self.namespace)
            with namespaces.inside(self.namespace):
                namespaces.set_sysctls({"ip_forward": 1})
                self._queue = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
                undo.callback(os.close, self._queue)
                request = struct.pack("16sH22x", _QUEUE.encode(), _IFF_TUN | _IFF_NO_PI)
                fcntl.ioctl(self._queue, _TUNSETIFF, request)
            ip(
                self.namespace,
                f"link set {_QUEUE} txqueuelen {MOST_HELD} up",
                f"route add {_QUEUE_ADDRESS} dev {_QUEUE}",
            )
            lab.add_port(node, self.namespace, interface_to(node))
            undo.callback(lab.remove_port, node)
            route_through(self.namespace, node)
            self._undo = undo.pop_all()

    def remove(self) -> None:
        self._undo.close()

    def closing(self) -> list[kernel.Socket]:
        found = kernel.sockets(self.namespace, "tcp", *kernel.FINISHING)
        return [each for each in found if not each.owned and each.local.address == SERVICE_ADDRESS]

    def serve(self, closing: Closing) -> None:
        """The server is here."""
        self._steer(closing)

    def pass_on(self, host: int, *, silent: bool = False) -> None:
        """The server is at ``host``. If ``silent``, a copy that is restored here sends nothing."""
        self._steer({self.node: self.closing()}, _relay(host), silent=silent)

    def stop_accepting(self, closing: Closing, handover: Handover) -> None:
        """Hold new connections back, and wait until the server has taken up those under way."""
        self._steer(closing, f"{_OPENS} {_HOLD}")
        deadline = time.monotonic() + ACCEPT_TIMEOUT
        states = kernel.SYN_RECEIVED, kernel.ESTABLISHED, kernel.CLOSE_WAIT
        while waiting := [s for s in kernel.sockets(self.namespace, "tcp", *states) if not s.owned]:
            handover.check()
            if time.monotonic() > deadline:
                if all(each.state == kernel.SYN_RECEIVED for each in waiting):
                    return  # Their clients have gone.
                raise RunError("the server has not accepted all connections, which would be lost")
            time.sleep(0.002)

    def pause(self, target: int) -> None:
        """Hold all that comes and send nothing, so that the sockets stay as they are saved."""
        self._steer({}, f"iifname {_QUEUE} {_relay(target)}", _HOLD, silent=True)

    def release(self) -> None:
        """Let the packets that were held arrive again, in their order."""
        with contextlib.suppress(OSError):  # which is how an empty queue answers
            for _ in range(MOST_HELD):
                os.write(self._queue, os.read(self._queue, 65_535))

    def kill_processes(self) -> None:
        """End whatever a failed restore has left here."""
        mine = os.stat(f"{NAMESPACE_DIR}/{self.namespace}")
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                # What a user started here by hand is in the lab's PID namespace.
                restored = not os.path.samefile(process / "ns/pid", "/proc/self/ns/pid")
                if restored and os.path.samestat(os.stat(process / "ns/net"), mine):
                    os.kill(int(process.name), signal.SIGKILL)

    def _steer(self, closing: Closing, *others: str, silent: bool = False) -> None:
        """Replace the rules at one stroke. ``others`` are for packets of no closing connection."""
        sets, rules = [], []
        for node, connections in closing.items():
            if connections:
                keys = (
                    f"{s.remote.address} . {s.remote.port} . {s.local.port}" for s in connections
                )
                sets.append(
                    f"set at{node} {{ type ipv4_addr . inet_service . inet_service; flags dynamic;"
                    f" elements = {{ {', '.join(keys)} }}; }}"
                )
                rules += [
                    f"{_OPENS} delete @at{node} {{ {_CONNECTION} }}",
                    f"{_CONNECTION} @at{node} {'accept' if node == self.node else _relay(node)}",
                ]
        lines = [
            "table ip steering",
            "delete table ip steering",
            "table ip steering {",
            *sets,
            "chain arriving { type filter hook prerouting priority -300",
            "iif lo accept",
            f"iifname {_QUEUE} ip daddr set {SERVICE_ADDRESS}",
            *rules,
            *others,
            "}",
            "chain leaving { type filter hook output priority 0",
            "oif lo tcp flags & rst == 0 accept",  # CRIU's probes need loopback
            "ip protocol tcp drop" if silent else "",
            "}",
            "}",
        ]
        with namespaces.inside(self.namespace):
            nft_script.load("--migrate process", "\n".join(lines) + "\n", hurry=True)
