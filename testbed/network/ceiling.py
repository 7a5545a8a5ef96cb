"""The most that this machine can carry between two hosts, found without touching a link."""

import select
import socket
import time
from contextlib import ExitStack

from cdsma import addresses
from testbed.network import namespaces
from traffic_gen.sockets import SO_SNDBUFFORCE

ALWAYS_REACHED_MBPS = 10.0
"""A capacity up to this is not worth a measurement."""

_SECONDS = 0.3
_IN_FLIGHT = 128 << 10  # too little to overflow a switch's queue
_CONNECT_TIMEOUT = 10.0


def measure_mbps(one: int, other: int) -> float:
    """TCP's rate over the two ends of a path at once: host to router, and router to host.

    The links in between cost little beside the two switches, which must have their rules.
    """
    legs = [
        (f"h{one}", f"r{one}", addresses.router_address(one)),
        (f"r{other}", f"h{other}", addresses.host_address(other)),
    ]
    with ExitStack() as opened:
        senders, received = [], {}
        for source, target, address in legs:
            with namespaces.inside(target):
                listener = opened.enter_context(socket.create_server((address, 0)))
            with namespaces.inside(source):
                sender = socket.create_connection(listener.getsockname(), _CONNECT_TIMEOUT)
            senders.append(opened.enter_context(sender))
            sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _IN_FLIGHT)
            sender.setblocking(False)
            listener.settimeout(_CONNECT_TIMEOUT)
            received[opened.enter_context(listener.accept()[0])] = 0
        ready = opened.enter_context(select.epoll())
        by_descriptor = {each.fileno(): each for each in (*senders, *received)}
        for descriptor, each in by_descriptor.items():
            ready.register(descriptor, select.EPOLLIN if each in received else select.EPOLLOUT)
        block, began = bytearray(_IN_FLIGHT), time.monotonic()
        while (elapsed := time.monotonic() - began) < _SECONDS:
            for descriptor, _ in ready.poll(_SECONDS - elapsed):
                if (each := by_descriptor[descriptor]) in received:
                    received[each] += each.recv_into(block)
                else:
                    each.send(block)
    return 8e-6 * sum(received.values()) / len(legs) / elapsed
