"""What this kernel offers, and so which methods a lab uses."""

import struct
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx

from cdsma.addresses import router_address
from cdsma.errors import InputError, RunError
from host_daemon import marker
from host_daemon.namespaces import OWN, opened
from host_daemon.netlink import attribute, message, text
from host_daemon.nftables import RulesRefused
from testbed.network import ecmp, namespaces, netlink, nft_script, remedies
from testbed.network.ospf import OspfRouting
from testbed.network.programs import run
from testbed.network.routing import Routing, StaticRouting
from testbed.spec.settings import Settings

ROUTINGS: dict[str, type[Routing]] = {"static": StaticRouting, "ospf": OspfRouting}
"""By the value of ``--routes``."""

DELAY_LINE_LINKS = 300
"""Beyond this, one process cannot be trusted to keep every link's delay."""

_NETLINK_GENERIC, _CONTROL_FAMILY, _GET_FAMILY, _FAMILY_NAME = 16, 16, 3, 2


class Methods(NamedTuple):
    datapath: str
    """``kernel`` or ``userspace``."""
    ecmp_method: str
    """``seed``, ``nftables``, or ``none`` on a kernel that can only route by single paths."""
    delay_method: str
    """``netem``, ``userspace`` or ``none``."""


def has_kernel_datapath() -> bool:
    """Asking loads the openvswitch module, if there is one."""
    body = struct.pack("BBxx", _GET_FAMILY, 1)
    body += attribute(_FAMILY_NAME, text("ovs_datapath"))
    try:
        netlink.send([message(_CONTROL_FAMILY, 0, body)], _NETLINK_GENERIC)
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


def why_no_tbf() -> str | None:
    if has_queue("tbf", "rate", "1mbit", "burst", "4000", "limit", "4000"):
        return None
    return f"Link capacities need the tbf queue. {remedies.kernel_module('sch_tbf')}"


def _why_refused(load: Callable[[], None], module: str) -> str | None:
    """Try nftables rules that this module of the kernel is needed for."""
    with namespaces.scratch():
        try:
            load()
        except RulesRefused as refusal:
            return f"{refusal} {remedies.refused_rules(refusal.reason, module)}"
    return None


def why_no_loss() -> str | None:
    script = "table ip loss {\nchain loss {\nnumgen random mod 2 <= 0 counter drop\n}\n}\n"
    return _why_refused(lambda: nft_script.load("losing packets", script), "nft_numgen")


def why_no_marks() -> str | None:
    """What keeps hosts from marking the requests to a user's own server."""
    return _why_refused(lambda: marker.set_mark(1), "nf_tables")


def _can_redirect() -> bool:
    redirect = "filter add dev lo egress u32 match u32 0 0 action mirred egress redirect dev lo"
    with namespaces.scratch():
        try:
            run("tc", "-batch", "-", script=f"qdisc add dev lo clsact\n{redirect}\n")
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
        raise InputError(
            "This kernel has no openvswitch module, so leave out --datapath kernel, or get it. "
            + remedies.kernel_module("openvswitch")
        )
    if not _has_tap_devices():
        remedy = remedies.kernel_module("tun")
        raise InputError(f"The userspace datapath needs /dev/net/tun. {remedy}")
    return "userspace"


def _try_routes() -> bool:
    """Make a link and each type of route that a lab has. Whether multipath routes are taken."""
    ends = (2, 3)
    with namespaces.scratch(), opened(OWN) as here:
        pair = [netlink.veth_end(f"end{index}", index, None, here) for index in ends]
        try:
            netlink.send([netlink.add_veth(*pair)])
        except RunError as error:
            remedy = remedies.kernel_module("veth")
            raise InputError(f"A lab's links are veth pairs. {error} {remedy}") from error
        netlink.send(netlink.set_link(index, up=True) for index in (netlink.LOOPBACK, *ends))
        hops = [netlink.next_hop(index, router_address(index)) for index in ends]
        try:
            netlink.send(netlink.add_route((0, 0, 0), via) for via in (b"", hops[0]))
        except RunError as error:
            raise InputError(f"No route can be added. {error} {remedies.other_kernel()}") from error
        try:
            netlink.send([netlink.add_route((0, 0, 0), b"".join(hops))])
        except RunError:
            return False
    return True


def why_no_ecmp(method: str = "auto") -> str | None:
    """What keeps this kernel from splitting flows evenly by that method, with the remedy."""
    if not _try_routes():
        return f"ECMP needs multipath routes, which this kernel lacks. {remedies.other_kernel()}"
    if method != "nftables" and ecmp.has_hash_seed():
        return None
    if method == "seed":
        return "The ECMP hash seed needs Linux 6.11. Use --ecmp-method nftables."
    return _why_refused(lambda: ecmp.spread_flows(0, "nftables", 0), "nft_hash")


def _choose_ecmp_method(wanted: str, routing: str) -> str:
    if (problem := why_no_ecmp(wanted)) is None:
        return "seed" if wanted != "nftables" and ecmp.has_hash_seed() else "nftables"
    if routing == "sp" and wanted == "auto":
        return "none"
    raise InputError(problem)


def choose_delay_method(delayed: int) -> str:
    """For a lab in which this many links have a delay."""
    if not delayed:
        return "none"
    if has_queue("netem", "delay", "1ms"):
        return "netem"
    if delayed > DELAY_LINE_LINKS or not (_has_tap_devices() and _can_redirect()):
        raise InputError(
            f"This kernel has no netem. Without it, delays need /dev/net/tun, tc's mirred action "
            f"and at most {DELAY_LINE_LINKS} links, and this map has {delayed}. Use a smaller map "
            f"or cdsma simulate, or get netem. {remedies.kernel_module('sch_netem')}"
        )
    return "userspace"


def check_links(graph: nx.Graph) -> str:
    """Raise ``InputError`` unless this kernel can shape the links. Returns the delay method."""
    limited = any("capacity_mbps" in link for *_, link in graph.edges(data=True))
    if limited and (problem := why_no_tbf()):
        raise InputError(problem)
    if any(loss for *_, loss in graph.edges(data="loss_percent")) and (problem := why_no_loss()):
        raise InputError(problem)
    return choose_delay_method(sum(1 for *_, delay in graph.edges(data="delay_ms") if delay))


def choose_methods(graph: nx.Graph, settings: Settings) -> Methods:
    """Raises ``InputError`` if the kernel cannot do what the settings or the links ask for."""
    return Methods(
        _choose_datapath(settings.datapath),
        _choose_ecmp_method(settings.ecmp_method, settings.routing),
        check_links(graph),
    )
