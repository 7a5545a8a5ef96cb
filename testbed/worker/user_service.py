"""The user's own server, in a namespace that is plugged into the switch of the current host."""

import ipaddress
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from cdsma.addresses import ROUTER_MAC, SERVICE_ADDRESS, router_address
from cdsma.errors import RunError
from host_daemon.search.effects import Counted
from testbed.network import Network, namespaces, translation
from testbed.network.nodes import HOST_SYSCTLS
from testbed.network.programs import run
from testbed.spec.plan import Plan
from testbed.spec.settings import Settings
from traffic_gen.requests import ClientRecord, StoreSummary

NAMESPACE = "service"
LISTEN_TIMEOUT = 30.0
BACKGROUND_TIMEOUT = 3.0
"""For a command that has put its server in the background and ended."""
STRAGGLER_SECONDS = 2.0

_REACHABLE = ("0.0.0.0", "::", SERVICE_ADDRESS, f"::ffff:{SERVICE_ADDRESS}")
_TCP_LISTEN, _UDP_UNCONNECTED = "0A", "07"

Listener = tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]


class UserService:
    """The server keeps its address and its sockets. Only its link to the network moves."""

    in_daemons = False

    def __init__(self, settings: Settings) -> None:
        assert settings.service is not None and settings.port is not None
        self._command, self._port = settings.service, settings.port
        self._process: subprocess.Popen[bytes] | None = None
        self._current: int | None = None
        self._left_at: dict[int, float] = {}
        """The former attachments that are still plugged in, the latest last."""

    def start(self, network: Network, logs: Path) -> None:
        """Start the server, and return once it listens. Raises ``RunError`` if it does not."""
        self._network, self._log = network, logs / "service.log"
        namespaces.create(NAMESPACE, HOST_SYSCTLS)
        self._ip("link set lo up", f"address add {SERVICE_ADDRESS}/32 dev lo")
        with namespaces.inside(NAMESPACE), self._log.open("ab") as log:
            translation.at_server()
            # In a session of its own, so that a script's `kill 0` does not reach the lab.
            self._process = process = subprocess.Popen(
                self._command,
                shell=True,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline, elsewhere_since = time.monotonic() + LISTEN_TIMEOUT, None
        while not self._is_reachable(listeners := _listeners()):
            now, status = time.monotonic(), process.poll()
            if status == 0:
                deadline = min(deadline, now + BACKGROUND_TIMEOUT)
            if any(port == self._port for _, port in listeners):
                elsewhere_since = elsewhere_since or now
                deadline = min(deadline, elsewhere_since + BACKGROUND_TIMEOUT)
            if status or now > deadline:
                raise RunError(self._diagnosis(status, listeners) + self._last_words())
            time.sleep(0.02)

    def move(self, node: int) -> None:
        """Answer through this node's switch from now on, and go on hearing the one before."""
        if node == self._current:
            return
        interface, gateway = f"at{node}", router_address(node)
        if node not in self._left_at:
            try:
                self._network.add_port(node, NAMESPACE, interface)
            except (RunError, OSError):
                self._network.remove_port(node)  # so that a retry starts afresh
                raise
            self._left_at[node] = time.monotonic()
        self._ip(
            f"neighbour replace {gateway} lladdr {ROUTER_MAC} dev {interface} nud permanent",
            f"route replace default via {gateway} dev {interface} onlink src {SERVICE_ADDRESS}",
        )
        del self._left_at[node]
        now, previous, self._current = time.monotonic(), self._current, node
        # The previous one stays however long: the switches point there until the controller acts.
        for old, since in list(self._left_at.items()):
            if now - since > STRAGGLER_SECONDS:
                self._network.remove_port(old)
                del self._left_at[old]
        if previous is not None:
            self._left_at[previous] = now

    def failure(self) -> str | None:
        """It lives while the command runs, or what that left in the background listens."""
        if self._process is None or self._process.poll() is None:
            return None
        if self._is_reachable(_listeners()):
            return None
        return "The user's service has exited. See its log in the run's folder."

    def rates(self, plan: Plan) -> Mapping[str, float]:
        return {}

    def demand(self, counted: Counted, nodes: Sequence[str]) -> dict[str, float] | None:
        """It has no demand but its real traffic."""
        own = Counter(counted.load)
        for _, hop, count in counted.links:
            own[hop] -= count
        total = (+own).total()
        return {node: max(own[n], 0) / total for n, node in enumerate(nodes)} if total else None

    def audit(self, records: Sequence[ClientRecord], store: StoreSummary) -> None:
        return None

    def _is_reachable(self, listeners: list[Listener]) -> bool:
        return any((ipaddress.ip_address(each), self._port) in listeners for each in _REACHABLE)

    def _diagnosis(self, status: int | None, listeners: list[Listener]) -> str:
        if status is not None and (status or not listeners):
            how = f"with status {status}" if status >= 0 else f"by signal {-status}"
            return f"The --service command ended {how} before it listened on port {self._port}."
        if near := [str(address) for address, port in listeners if port == self._port]:
            return (
                f"The service listens on {near[0]} only, where no client can reach it. "
                f"Make it listen on 0.0.0.0 or {SERVICE_ADDRESS}."
            )
        if listeners:
            ports = ", ".join(map(str, sorted({port for _, port in listeners})))
            return f"The service listens on port {ports}, not on {self._port}. Correct --port."
        return f"The service did not listen on port {self._port} within {LISTEN_TIMEOUT:.0f} s."

    def _last_words(self) -> str:
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - 1000))
            lines = log.read().decode(errors="replace").strip().splitlines()[-3:]
        return " Its output ends:\n" + "\n".join(lines) if lines else ""

    @staticmethod
    def _ip(*commands: str) -> None:
        with namespaces.inside(NAMESPACE):
            run("ip", "-batch", "-", script="\n".join(commands) + "\n")


def _listeners() -> list[Listener]:
    """Where the namespace's programs accept TCP connections or UDP datagrams."""
    found: list[Listener] = []
    for protocol in ("tcp", "tcp6", "udp", "udp6"):
        with namespaces.inside(NAMESPACE):
            table = Path("/proc/thread-self/net", protocol)
            rows = table.read_text().splitlines()[1:] if table.exists() else []
        wanted = _TCP_LISTEN if protocol.startswith("tcp") else _UDP_UNCONNECTED
        for _, local, _, state, *_ in map(str.split, rows):
            if state == wanted:
                digits, port = local.split(":")
                words = (int(digits[at : at + 8], 16) for at in range(0, len(digits), 8))
                packed = b"".join(word.to_bytes(4, sys.byteorder) for word in words)
                found.append((ipaddress.ip_address(packed), int(port, 16)))
    return found
