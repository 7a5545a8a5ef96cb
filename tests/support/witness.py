"""A client of the store that shares nothing with a lab's own, to hold ``status`` against."""

import contextlib
import secrets
import select
import socket
import time
from typing import NamedTuple

import msgspec

from cdsma import addresses
from host_daemon import namespaces
from traffic_gen.client import RETRY_MARK

TRIES = 5


class Seen(NamedTuple):
    answered: set[str]
    reached: set[str]
    """The nodes at which its requests arrived."""


def ask_from_every_node(lab, seconds=0.6):
    """Read a key from each node's host, and listen for that long. Raw sockets overhear the
    answers, since their port is the daemon's."""
    client = 2**62 + secrets.randbits(60)
    token, seen = msgspec.msgpack.encode(client), Seen(set(), set())
    with contextlib.ExitStack() as stack:
        ears, mouths = {}, {}
        for number, node in enumerate(lab.plan.graph):
            with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/h{number}"):
                ear = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
                mouth = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            ears[stack.enter_context(ear)], mouths[node] = node, stack.enter_context(mouth)
            mouth.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, RETRY_MARK << 2)  # no demand
        for _ in range(TRIES):
            for number, (node, mouth) in enumerate(mouths.items()):
                if node not in seen.answered:
                    read = msgspec.msgpack.encode(
                        [number, client, number, 0, "witness", 0, time.monotonic()]
                    )
                    with contextlib.suppress(OSError):
                        mouth.sendto(read, (addresses.SERVICE_ADDRESS, addresses.SERVICE_PORT))
            end = time.monotonic() + seconds / TRIES
            while (left := end - time.monotonic()) > 0:
                for ear in select.select(list(ears), [], [], left)[0]:
                    packet = ear.recv(2048)
                    port = int.from_bytes(packet[22:24], "big")
                    if token in packet and port == addresses.REPLY_PORT:
                        seen.answered.add(ears[ear])
                    elif token in packet and port == addresses.SERVICE_PORT:
                        seen.reached.add(ears[ear])
    return seen


def disagreement(status, seen):
    """What ``status`` says that the client did not see, or ``None``."""
    demand = status.world.demand
    silent, served = set(demand) - seen.answered, sum(demand[node] for node in seen.answered)
    claims = {
        "unserved": (sorted(status.unserved), sorted(silent)),
        "served": (round(status.served, 4), round(served, 4)),
        "serving": (status.serving, bool(seen.answered)),
        "outage": (status.outage is not None, any(demand[node] for node in silent)),
        "host": (status.host in seen.reached or not seen.answered, True),
    }
    wrong = [f"{key} is {said}, not {saw}" for key, (said, saw) in claims.items() if said != saw]
    return "; ".join(wrong) or None
