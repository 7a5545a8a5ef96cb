"""What this kernel offers, and so which methods a lab uses."""

import struct
from typing import NamedTuple

import networkx as nx

from cdsma.errors import InputError, RunError
from testbed.network import ecmp, namespaces, netlink
from testbed.network.programs import run
from testbed.spec.settings import Settings

DELAY_LINE_LINKS = 300
"""Beyond this, one process cannot be trusted to keep every link's delay."""

_NETLINK_GENERIC, _CONTROL_FAMILY, _GET_FAMILY, _FAMILY_NAME = 16, 16, 3, 2


class Methods(NamedTuple):
    datapath: str
    """``kernel`` or ``userspace``."""
    ecmp_method: str
    """``seed`` or ``nftables``."""
    delay_method: str
    """``netem``, ``userspace`` or ``none``."""


def has_kernel_datapath() -> bool:
    """Asking loads the openvswitch module, if there is one."""
    body = struct.pack("BBxx", _GET_FAMILY, 1)
    body += netlink.attribute(_FAMILY_NAME, netlink.text("ovs_datapath"))
    try:
        netlink.send([netlink.message(_CONTROL_FAMILY, 0, body)], _NETLINK_GENERIC)
    except RunError:
        return False
    return True


def has_queue(*discipline: str) -> bool:
    """Whether ``tc`` can set up this queueing discipline."""
    with namespaces.scratch():
        try:
            run("tc", "qdisc", "add", "dev", "lo", "root", *discipline)
        except RunError:
            return False
    return True


def _has_tap_devices() -> bool:
    try:
        open("/dev/net/tun", "rb").close()
    except OSError:
        return False
    return True


def _choose_datapath(wanted: str) -> str:
    if wanted != "userspace" and has_kernel_datapath():
        return "kernel"
    if wanted == "kernel":
        raise InputError("This kernel has no openvswitch module. Leave out --datapath kernel.")
    if not _has_tap_devices():
        raise InputError("The userspace datapath needs /dev/net/tun. Try: sudo modprobe tun")
    return "userspace"


def _choose_ecmp_method(wanted: str) -> str:
    if wanted != "nftables" and ecmp.has_hash_seed():
        return "seed"
    if wanted == "seed":
        raise InputError("The ECMP hash seed needs Linux 6.11. Use --ecmp-method nftables.")
    with namespaces.scratch():
        try:
            ecmp.spread_flows(0, "nftables", 0)
        except (RunError, OSError) as error:
            raise InputError(
                "An even ECMP split needs Linux 6.11, or nftables with its hash expression. "
                "Try: sudo modprobe nft_hash"
            ) from error
    return "nftables"


def _choose_delay_method(graph: nx.Graph) -> str:
    delayed = sum(1 for *_, delay in graph.edges(data="delay_ms") if delay)
    if not delayed:
        return "none"
    if has_queue("netem", "delay", "1ms"):
        return "netem"
    if delayed > DELAY_LINE_LINKS or not _has_tap_devices():
        raise InputError(
            f"This kernel has no netem. Without it, delays need /dev/net/tun and at most "
            f"{DELAY_LINE_LINKS} links, and this map has {delayed}. Use a kernel with sch_netem "
            "(on Ubuntu, the linux-modules-extra package), a smaller map, or cdsma simulate."
        )
    return "userspace"


def choose_methods(graph: nx.Graph, settings: Settings) -> Methods:
    """Raises ``InputError`` if the kernel cannot do what the settings or the links ask for."""
    limited = any("capacity_mbps" in link for *_, link in graph.edges(data=True))
    if limited and not has_queue("tbf", "rate", "1mbit", "burst", "4000", "limit", "4000"):
        raise InputError("Link capacities need the tbf queue. Try: sudo modprobe sch_tbf")
    return Methods(
        _choose_datapath(settings.datapath),
        _choose_ecmp_method(settings.ecmp_method),
        _choose_delay_method(graph),
    )
