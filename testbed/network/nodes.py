"""Mininet's classes, changed so that thousands of nodes are cheap.

A stock node is a shell that holds a namespace, and is set up by typing commands into it. These
nodes have a named namespace instead, and start their shell when somebody first needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from mininet.link import Intf, Link
from mininet.log import error, output
from mininet.net import Mininet
from mininet.node import Host, Node, OVSSwitch

from cdsma.addresses import INITIAL_TTL
from cdsma.errors import InputError
from testbed.network import devices, namespaces
from testbed.network.node_iperf import iperf
from testbed.network.node_shell import ShellNode
from testbed.network.programs import run
from testbed.network.switches import Instance, open_connections
from topologies.attributes import in_tc_units, link_values

# A new namespace inherits some of these from the machine.
HOST_SYSCTLS: Mapping[str, object] = {
    "ip_default_ttl": INITIAL_TTL,
    "ip_forward": 0,
    "icmp_ratemask": 0,
    **{
        f"conf/{scope}/{key}": 0
        for scope in ("all", "default")
        for key in ("rp_filter", "send_redirects", "accept_redirects")
    },
}
ROUTER_SYSCTLS = {**HOST_SYSCTLS, "ip_forward": 1}

_SHAPING = ("bw", "delay", "jitter", "loss", "max_queue_size")
_UNSUPPORTED = {"speedup", "use_hfsc", "use_tbf", "latency_ms", "enable_ecn", "enable_red"}


class LabHost(ShellNode, Host):  # type: ignore[misc]
    sysctls = HOST_SYSCTLS

    def __init__(self, name: str, **params: Any) -> None:
        self.namespace = name
        namespaces.create(name, self.sysctls)
        super().__init__(name, **params)


class LabRouter(LabHost):
    sysctls = ROUTER_SYSCTLS


class LabSwitch(ShellNode, OVSSwitch):  # type: ignore[misc]
    """A bridge of one Open vSwitch instance. In its shell, the ``ovs-`` tools reach that one."""

    def __init__(self, name: str, number: int, instance: Instance, **params: Any) -> None:
        self.number = number
        self.instance = instance
        self.namespace = instance.namespace
        super().__init__(name, dpid=f"{number + 1:x}", protocols="OpenFlow13", **params)

    def _shell_prefix(self) -> list[str]:
        return [*super()._shell_prefix(), "env", f"OVS_RUNDIR={self.instance.folder}"]

    def cmd(self, *args: Any, **kwargs: Any) -> Any:
        if args == ("ifconfig", "lo", "up") and not self._shell_wanted:
            return ""  # from Mininet's constructor, and not worth a shell
        return super().cmd(*args, **kwargs)

    @classmethod
    def isOldOVS(cls) -> bool:
        return False

    def dpctl(self, *args: Any) -> Any:
        return self.cmd("ovs-ofctl", "-O", "OpenFlow13", args[0], self, *args[1:])

    def connected(self) -> bool:
        """The database would not know for an hour, since it keeps this among its statistics."""
        bridges = self.cmd("ovs-vsctl list-br").split()
        return self.name in bridges and open_connections()[self.instance.address] >= len(bridges)

    def start(self, controllers: object = None) -> None:
        self.instance.add_switch(self.number)

    def stop(self, deleteIntfs: bool = True) -> None:
        self.instance.remove_switch(self.number)
        if deleteIntfs:
            self.deleteIntfs()

    def flows(self) -> list[str]:
        """The flow tables, a rule to a line. Those of the user's apps come first."""
        dump = ("ovs-ofctl", "--timeout=10", "-O", "OpenFlow13", "dump-flows")
        bridges = self.instance.bridges(self.number)
        lines = [line for bridge in bridges for line in run(*dump, bridge).splitlines()]
        return [line.strip() for line in lines if "actions=" in line]


class LabInterface(Intf):  # type: ignore[misc]
    shape: Callable[[dict[str, float]], None] | None = None
    """At a link between routers: takes new values by link attribute."""

    def __init__(self, name: str, address: str | None = None, length: int = 32, **params: Any):
        super().__init__(name, up=None, **params)  # it is brought up by netlink
        if address is not None:
            self.ip, self.prefixLen = address, length

    def config(self, **params: Any) -> Any:
        """As ``TCIntf``'s, but for both directions, and what is not given stays."""
        if unknown := params.keys() & _UNSUPPORTED:
            raise InputError(f"A lab's links have no {min(unknown)}. Use {', '.join(_SHAPING)}.")
        given = {name: params.pop(name) for name in _SHAPING if name in params}
        if given := {name: value for name, value in given.items() if value is not None}:
            unread: dict[str, object] = {}
            values = link_values(in_tc_units(given), unread)
            if self.shape is None:
                raise InputError("Only links between routers can be shaped, such as r0's to1.")
            if unread:
                raise InputError(f"A link cannot have {min(unread)}={given[min(unread)]!r}.")
            self.shape(values)
        return super().config(**params)


class LabLink(Link):  # type: ignore[misc]
    """A veth pair, made by netlink."""

    def __init__(
        self,
        node1: Node,
        node2: Node,
        ends: tuple[devices.End, devices.End],
        **params: Any,
    ) -> None:
        devices.make_veth(*ends)
        one, other = ends
        params.update(intf=LabInterface, addr1=one.mac, addr2=other.mac)
        super().__init__(node1, node2, intfName1=one.name, intfName2=other.name, **params)

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:
        """The constructor has made them."""


class LabMininet(Mininet):  # type: ignore[misc]
    """Keeps routers apart from hosts, so that ``pingall`` means what it says."""

    def __init__(
        self,
        set_link: Callable[[int, int, bool], None],
        change_link: Callable[[int, int, dict[str, float]], None],
    ) -> None:
        # Mininet's set-up raises limits of the whole machine, and never lowers them again.
        Mininet.inited = True
        super().__init__(controller=None, build=False)
        self.routers: list[LabRouter] = []
        self.built = True
        self.set_link, self.change_link = set_link, change_link

    def join_routers(self, one: int, other: int, ends: tuple[devices.End, devices.End]) -> None:
        link = self.addLink(self.routers[one], self.routers[other], cls=LabLink, ends=ends)
        link.intf1.shape = link.intf2.shape = lambda values: self.change_link(one, other, values)

    def addRouter(self, name: str) -> LabRouter:
        router = self.nameToNode[name] = LabRouter(name)
        self.routers.append(router)
        return router

    def __iter__(self) -> Iterator[str]:
        return chain(super().__iter__(), (router.name for router in self.routers))

    def __len__(self) -> int:
        return len(self.nameToNode)

    def iperf(
        self,
        hosts: Sequence[Node] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: int = 5,
        port: int = 5001,
    ) -> list[str]:
        """As Mininet's, but always in Mbit/s."""
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        if l4Type not in ("TCP", "UDP") or client in self.switches or server in self.switches:
            raise InputError("iperf runs TCP or UDP, between hosts or routers.")
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        udp_rate = udpBw if l4Type == "UDP" else None
        rates = iperf(client, server, seconds=seconds, port=port, udp_rate=udp_rate)
        result = rates if udp_rate is None else [udp_rate, *rates]
        output(f"*** Results: {result}\n")
        return result

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """The CLI's ``link`` command. Routes follow a change between two routers."""
        one, other = self.nameToNode.get(src), self.nameToNode.get(dst)
        if one is None or other is None or not one.connectionsTo(other):
            error(f"there is no link between {src} and {dst}\n")
        elif one in self.routers and other in self.routers:
            self.set_link(self.routers.index(one), self.routers.index(other), status == "up")
        else:
            # Only the switch's end: the other would lose its routes and its static neighbours.
            switch, peer = (one, other) if one in self.switches else (other, one)
            for port, _ in switch.connectionsTo(peer):
                port.ifconfig(status)
