"""The user's own server, and the way to move it that copies nothing: ``--migrate attach``."""

import subprocess
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cdsma.addresses import ROUTER_MAC, SERVICE_ADDRESS, router_address
from host_daemon.search.effects import Counted
from testbed.network import namespaces, translation
from testbed.network.nodes import HOST_SYSCTLS
from testbed.network.programs import run
from testbed.spec.settings import Settings
from testbed.spec.workloads import USER_SERVER
from testbed.worker.handover import Handover, Surroundings
from testbed.worker.server_sockets import await_listening, is_reachable, listeners
from traffic_gen.requests import ClientRecord, StoreSummary

NAMESPACE = "service"
STRAGGLER_SECONDS = 2.0
EXITED = "The user's service has exited. See its log in the run's folder."

Process = subprocess.Popen[bytes]


class UserService:
    """What holds for the user's server however it moves."""

    can = USER_SERVER

    def __init__(self, settings: Settings) -> None:
        assert settings.service is not None and settings.port is not None
        self._command, self._port = settings.service, settings.port

    def demand(self, counted: Counted, nodes: Sequence[str]) -> dict[str, float] | None:
        """It has no demand but its real traffic."""
        own = Counter(counted.load)
        for _, hop, count in counted.links:
            own[hop] -= count
        total = (+own).total()
        return {node: max(own[n], 0) / total for n, node in enumerate(nodes)} if total else None

    def audit(self, records: Sequence[ClientRecord], store: StoreSummary) -> None:
        return None


class AttachedService(UserService):
    """The server keeps its address and its sockets. Only its link to the network moves."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._process: Process | None = None
        self._current: int | None = None
        self._left_at: dict[int, float] = {}
        """The other attachments that are still plugged in."""

    def start(self, lab: Surroundings, node: int) -> None:
        """Start the server, and return once it listens. Raises ``RunError`` if it does not."""
        self._lab, log = lab, lab.logs / "service.log"
        create_namespace(NAMESPACE)
        self._process = launch(NAMESPACE, ["/bin/sh", "-c", self._command], log)
        await_listening(NAMESPACE, self._port, self._process.poll, log)

    def move(self, node: int, handover: Handover) -> None:
        """Answer through this node's switch from now on, and go on hearing the one before."""
        if node != self._current and node not in self._left_at:
            self._lab.add_port(node, NAMESPACE, interface_to(node))
            self._left_at[node] = time.monotonic()
        handover.await_grant()
        if node == self._current:
            return
        route_through(NAMESPACE, node)
        del self._left_at[node]
        now, previous, self._current = time.monotonic(), self._current, node
        # The previous one stays however long: the switches point there until the controller acts.
        for old, since in list(self._left_at.items()):
            if now - since > STRAGGLER_SECONDS:
                self._lab.remove_port(old)
                del self._left_at[old]
        if previous is not None:
            self._left_at[previous] = now

    def failure(self) -> str | None:
        """It lives while the command runs, or what that left in the background listens."""
        if self._process is None or self._process.poll() is None:
            return None
        return None if is_reachable(listeners(NAMESPACE), self._port) else EXITED


def create_namespace(name: str) -> None:
    """A network namespace that has the service address."""
    namespaces.create(name, HOST_SYSCTLS)
    ip(name, "link set lo up", f"address add {SERVICE_ADDRESS}/32 dev lo")
    with namespaces.inside(name):
        translation.at_server()


def launch(namespace: str, argv: Sequence[str], log: Path) -> Process:
    with namespaces.inside(namespace), log.open("ab") as output:
        # In a session of its own, so that a script's `kill 0` does not reach the lab.
        return subprocess.Popen(
            argv, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )


def interface_to(node: int) -> str:
    return f"at{node}"


def route_through(namespace: str, node: int) -> None:
    interface, gateway = interface_to(node), router_address(node)
    ip(
        namespace,
        f"neighbour replace {gateway} lladdr {ROUTER_MAC} dev {interface} nud permanent",
        f"route replace default via {gateway} dev {interface} onlink src {SERVICE_ADDRESS}",
    )


def ip(namespace: str, *commands: str) -> None:
    with namespaces.inside(namespace):
        run("ip", "-batch", "-", script="\n".join(commands) + "\n")
