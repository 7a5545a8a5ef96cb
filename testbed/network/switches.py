"""Open vSwitch, as several small instances that share the lab's switches out between them.

Without the kernel module, ovs-vswitchd looks at every port that it has for each packet that it
forwards. So each instance gets few switches, a database, and a namespace of its own, with one
link to the controller's.
"""

import contextlib
import errno
import functools
import ipaddress
import os
import re
import shutil
import socket
import struct
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from cdsma.errors import RunError
from controller.addresses import BY_APPS
from host_daemon import linux
from testbed.network import devices, namespaces, netlink
from testbed.network.init import RUNTIME_DIR, SWITCH_SOCKET_DIR
from testbed.network.programs import find_program, run
from testbed.network.user_apps import APPS_PORT

CONTROL_NAMESPACE = "control"
"""The sandbox's first network namespace, where the controller listens."""
OPENFLOW_PORT = 6653
HOST_PORT, ROUTER_PORT, SERVICE_PORT = 1, 2, 3

_CONTROL_NETWORK = ipaddress.ip_address("172.16.0.0")
_CONTROL_MAC = "02:00:00:00:00:03"
_UPLINK_INDEX = 2
_EMPTY_DATABASE = Path(RUNTIME_DIR, "empty.db")
_TIMEOUT = 300
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_PORT_BUFFER = 4 << 20
_TCP_ESTABLISHED = "01"
NICENESS = -15
"""Switches forward ahead of those that send to them, as the kernel's routers do."""
_NO_BORROWING = {
    errno.ENOSYS: "this kernel is older than Linux 5.6",
    errno.EPERM: "ptrace is forbidden here",
    errno.EACCES: "ptrace is forbidden here",
}

# Without a controller, every switch would log a warning every second. The rest is about snooping.
_QUIET = (
    "-vrconn:err",
    "-vstream:err",
    "-vconnmgr:off",
    "-vstream_unix:off",
    "-vsocket_util_unix:off",
)
_TUNING = (
    "other_config:n-handler-threads=1",
    "other_config:n-revalidator-threads=1",
    "other_config:stats-update-interval=3600000",
    # Every request is a new flow, so a cache of exact flows would never hit.
    "other_config:emc-insert-inv-prob=0",
)


@functools.cache
def version() -> str:
    return run("ovs-vsctl", "--version").splitlines()[0].split()[-1]


def share_out(switches: int, datapath: str) -> list[range]:
    """Each instance's switches. Fewer forward more cheaply. More save memory and starting time."""
    share = 32 if datapath == "kernel" else min(max(4, switches // 10), 10)
    count = max(round(switches / share), 1)
    return [range(n * switches // count, (n + 1) * switches // count) for n in range(count)]


def switch_name(node: int) -> str:
    return f"s{node}"


def port_name(node: int, port: int) -> str:
    return f"s{node}-eth{port}"


def port_end(namespace: str, node: int, port: int) -> devices.End:
    # Far above the indexes that the kernel hands out to Open vSwitch's own devices.
    return devices.End(namespace, port_name(node, port), 1_000_000 + 4 * node + port)


def make_empty_database() -> None:
    run("ovsdb-tool", "create", str(_EMPTY_DATABASE))


def open_connections() -> Counter[str]:
    """How many OpenFlow connections the controller has from each address."""
    with namespaces.inside(CONTROL_NAMESPACE):
        tables = [Path("/proc/thread-self/net", name) for name in ("tcp", "tcp6")]
        rows = [row.split() for t in tables if t.exists() for row in t.read_text().splitlines()]
    return Counter(
        socket.inet_ntoa(struct.pack("=I", int(row[2].partition(":")[0][-8:], 16)))
        for row in rows
        if row[3] == _TCP_ESTABLISHED and int(row[1][-4:], 16) in (OPENFLOW_PORT, APPS_PORT)
    )


class Instance:
    """One ovsdb-server and ovs-vswitchd, with the switches of ``nodes``.

    With ``app_ports``, the bridge ``sN`` is for the user's apps alone, and has those ports. They
    are patched to ``sN-lab``, which has the real ports and our rules.
    """

    def __init__(
        self,
        number: int,
        nodes: Sequence[int],
        datapath: str,
        logs: Path,
        app_ports: Sequence[int] = (),
    ) -> None:
        self.nodes = nodes
        self._app_ports = app_ports
        self.namespace = f"ovs{number}"
        self.folder = Path(RUNTIME_DIR, self.namespace)
        self.address = str(_CONTROL_NETWORK + 2 * number + 1)
        self._controller = str(_CONTROL_NETWORK + 2 * number)
        self._uplink = devices.End(CONTROL_NAMESPACE, self.namespace, 16 + number, _CONTROL_MAC)
        self._datapath = datapath
        self._log = logs / "openvswitch.log"
        self._padding = ""
        self._processes: list[subprocess.Popen[bytes]] = []
        self._drops_at_removed_ports = 0
        self.uncounted: str | None = None
        """Why ``dropped_packets`` cannot see the ports' drops, if it cannot."""
        namespaces.create(self.namespace, {})

    def start(self, await_controller: Callable[[], object]) -> None:
        """Returns when the switches exist. Their ports' interfaces must be there already."""
        self._connect_to_controller()
        self.folder.mkdir()
        database = shutil.copy(_EMPTY_DATABASE, self.folder / "conf.db")
        address = self.folder / "db.sock"
        self._spawn("ovsdb-server", str(database), f"--remote=punix:{address}")
        self._await_listener(address)
        self._spawn("ovs-vswitchd", f"unix:{address}", *_QUIET)
        commands = ["init", "--", "set", "Open_vSwitch", ".", *_TUNING]
        for node in self.nodes:
            commands += self._switch(node, (HOST_PORT, ROUTER_PORT))
            for name in (f"{bridge}.mgmt" for bridge in self.bridges(node)):
                Path(SWITCH_SOCKET_DIR, name).symlink_to(self.folder / name)
            # For each packet it would try to accept at the socket of `ovs-ofctl snoop`, which no
            # option turns off. A folder takes its place.
            (self.folder / f"{switch_name(node)}.snoop").mkdir()
        await_controller()
        self._reconfigure(*commands)
        self._spare_servers_the_flood(self.nodes)
        # Any sooner, and its own start would hold up the building of the rest.
        self.schedule(batches=False)

    def bridges(self, node: int) -> dict[str, int]:
        """A node's, each with its controller's TCP port. The last has the real ports."""
        name = switch_name(node)
        if not self._app_ports:
            return {name: OPENFLOW_PORT}
        return {name: APPS_PORT, f"{name}-lab": OPENFLOW_PORT}

    def trace(self, node: int, packet: str) -> str:
        """Open vSwitch's account of what the bridge ``sN`` would do with a packet."""
        daemon = self.folder / f"ovs-vswitchd.{self._processes[-1].pid}.ctl"
        options = ["--timeout=10", f"--target={daemon}"]
        return run("ovs-appctl", *options, "ofproto/trace", switch_name(node), packet)

    def schedule(self, batches: bool) -> None:
        """Forward each packet at once, or let a burst gather first, which costs far less."""
        pid = self._processes[-1].pid
        policy, niceness = (os.SCHED_BATCH, 0) if batches else (os.SCHED_OTHER, NICENESS)
        with contextlib.suppress(PermissionError, ProcessLookupError):
            os.sched_setscheduler(pid, policy, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, pid, niceness)

    def add_switch(self, node: int) -> None:
        with namespaces.inside(self.namespace):
            present = {name for _, name in socket.if_nameindex()}
        ports = (HOST_PORT, ROUTER_PORT, SERVICE_PORT)
        self.remove_switch(node)
        self._reconfigure(*self._switch(node, [p for p in ports if port_name(node, p) in present]))
        self._spare_servers_the_flood([node])

    def remove_switch(self, node: int) -> None:
        for bridge in self.bridges(node):
            self._remove("del-br", bridge)

    def add_port(self, node: int, port: int) -> None:
        self._reconfigure(*self._port(node, port))

    def remove_port(self, node: int, port: int) -> None:
        self._remove("del-port", port_name(node, port))

    def reconnect(self) -> None:
        """Have the switches call the controller now, keeping their rules.

        No command ends a back-off, and removing the controller would empty the flow tables. But a
        new target is tried at once, and the same one can be spelled with a zero before its port.
        """
        self._padding = "" if self._padding else "0"
        present = set(self._vsctl("list-br").split())
        commands = []
        for node in self.nodes:
            for bridge, port in self.bridges(node).items():
                if bridge in present:
                    commands += self._set_controller(bridge, port)
        if commands:
            self._vsctl("--no-wait", *commands)

    def dropped_packets(self) -> int:
        """Packets that arrived while a port's queue was full."""
        if self._datapath == "kernel":
            # A flow's first packet queues for ovs-vswitchd, and every request is a new flow.
            with namespaces.inside(self.namespace):
                lost = re.findall(r"\blost:(\d+)", run("ovs-dpctl", "show"))
            return self._drops_at_removed_ports + sum(map(int, lost))
        return self._drops_at_removed_ports + sum(
            int(struct.unpack("9I", port.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
            for port in self._port_sockets()
        )

    def _remove(self, command: str, name: str) -> None:
        dropped = self.dropped_packets()
        self._vsctl("--if-exists", command, name)
        self._drops_at_removed_ports += max(0, dropped - self.dropped_packets())

    def _connect_to_controller(self) -> None:
        near = devices.End(self.namespace, "control", _UPLINK_INDEX, _CONTROL_MAC)
        devices.make_veth(near, self._uplink)
        ends = [
            (near, self.address, self._controller),
            (self._uplink, self._controller, self.address),
        ]
        for end, own, other in ends:
            with namespaces.inside(end.namespace):
                netlink.send(
                    [
                        netlink.set_link(end.ifindex, up=True),
                        netlink.add_address(end.ifindex, own, 31),
                        netlink.add_neighbour(end.ifindex, other, _CONTROL_MAC),
                    ]
                )
        with namespaces.inside(self.namespace):
            devices.await_carrier([near.name])

    def _spawn(self, program: str, *arguments: str) -> None:
        environment = {
            **os.environ,
            "OVS_RUNDIR": str(self.folder),
            # Each poll of a port allocates and frees a batch of buffers. Keep that memory.
            "MALLOC_TOP_PAD_": str(1 << 20),
            "GLIBC_TUNABLES": "glibc.malloc.tcache_count=64",
            "MALLOC_ARENA_MAX": "1",
        }
        logging = ["-vsyslog:off", "-vconsole:warn"]
        logging.append(f"-vPATTERN:console:%D{{%H:%M:%S.###}} {self.namespace} %c %p %m")
        with namespaces.inside(self.namespace), self._log.open("ab") as log:
            self._processes.append(
                subprocess.Popen(
                    [find_program(program), "--pidfile", *logging, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                )
            )

    def _await_listener(self, address: Path) -> None:
        # ovs-vswitchd would wait a second before it tried again.
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline and self._processes[0].poll() is None:
            with socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(str(address)) == 0:
                    return
            time.sleep(0.005)
        raise RunError(f"ovsdb-server did not start. See {self._log}.")

    def _vsctl(self, *arguments: str) -> str:
        options = [f"--db=unix:{self.folder}/db.sock", f"--timeout={_TIMEOUT}", "-vsyslog:off"]
        # It exits with 0 even if a port could not be opened.
        return run("ovs-vsctl", *options, *arguments, failure="Error detected", check=self._check)

    def _check(self) -> None:
        """ovs-vsctl would wait for a dead ovs-vswitchd until its timeout."""
        if any(process.poll() is not None for process in self._processes):
            raise RunError(f"Open vSwitch has stopped. See {self._log}.")

    def _reconfigure(self, *commands: str) -> None:
        self._vsctl(*commands)
        # The default buffer holds some 250 packets, and every node reports to one host at once.
        # Open vSwitch has no option for it, and the default is a setting of the whole machine.
        for port in self._port_sockets():
            port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _PORT_BUFFER)

    def _port_sockets(self) -> Iterator[socket.socket]:
        """Borrow the packet sockets through which the userspace datapath reads its ports."""
        if self._datapath == "kernel":
            return
        pid = self._processes[-1].pid
        rows = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
        wanted = {f"socket:[{row.split()[-1]}]" for row in rows}
        process = linux.pidfd_open(pid)
        try:
            for entry in Path(f"/proc/{pid}/fd").iterdir():
                try:
                    if os.readlink(entry) not in wanted:
                        continue
                except FileNotFoundError:  # closed since the listing
                    continue
                with socket.socket(fileno=linux.pidfd_getfd(process, int(entry.name))) as port:
                    yield port
        except OSError as error:
            if error.errno not in _NO_BORROWING:
                raise
            self.uncounted = _NO_BORROWING[error.errno]
        finally:
            os.close(process)

    def _spare_servers_the_flood(self, nodes: Sequence[int]) -> None:
        """Our bridge picks between the host and the server, so a copy for each is one too many."""
        for node in nodes if SERVICE_PORT in self._app_ports else ():
            change = ["mod-port", switch_name(node), str(SERVICE_PORT), "no-flood"]
            run("ovs-ofctl", "--timeout=10", "-O", "OpenFlow10", *change)

    def _switch(self, node: int, ports: Sequence[int]) -> list[str]:
        commands = []
        for bridge, port in self.bridges(node).items():
            versions = range(10, 16) if port == APPS_PORT else [13]
            commands += [
                *("--", "add-br", bridge, "--", "set", "Bridge", bridge),
                f"datapath_type={'system' if self._datapath == 'kernel' else 'netdev'}",
                "fail_mode=secure",
                "protocols=" + ",".join(f"OpenFlow{version}" for version in versions),
                f"other_config:datapath-id={node + 1:016x}",
                "other_config:disable-in-band=true",
                *self._set_controller(bridge, port),
            ]
        for port in ports:
            commands += self._port(node, port)
        for port in self._app_ports:
            theirs, ours = self.bridges(node)
            near, far = f"{theirs}-port{port}", f"{ours}-port{port}"
            commands += _add_port(theirs, near, port, "type=patch", f"options:peer={far}")
            commands += _add_port(ours, far, BY_APPS + port, "type=patch", f"options:peer={near}")
        return commands

    def _set_controller(self, bridge: str, port: int) -> list[str]:
        target = f'target="tcp:{self._controller}:{self._padding}{port}"'
        return [
            *("--", f"--id=@{bridge}", "create", "Controller", target),
            # A dead controller closes its sockets, and a busy one must not be hung up on.
            *("max_backoff=1000", "inactivity_probe=0"),
            *("--", "set", "Bridge", bridge, f"controller=@{bridge}"),
        ]

    def _port(self, node: int, port: int) -> list[str]:
        *_, bridge = self.bridges(node)
        return _add_port(bridge, port_name(node, port), port)


def _add_port(bridge: str, name: str, number: int, *settings: str) -> list[str]:
    return [
        *("--", "add-port", bridge, name),
        *("--", "set", "Interface", name, f"ofport_request={number}", *settings),
    ]
