"""The address plan of a lab. Nodes are numbered from 0 in node order.

Node ``n`` owns ``10.(n // 256).(n % 256).0/24``:

========  ======================================================================
.1        its router
.2        its host: the daemons' messages, pings and iperf3
.3        its *locator*, where requests go while it has service 0
.4        its *client alias*, the source that its switch gives to those requests
.64 + k   its locator for service ``k``, from 1 to 63
.128 + k  its client alias for service ``k``
========  ======================================================================

Clients only ever see a service's address: 10.255.0.1 for service 0, and 10.255.1.k for the rest.
Only requests travel to a locator, which is how a meter tells demand from all other traffic.
"""

MAX_NODES = 128 * 256
MAX_SERVICES = 64

SERVICE_ADDRESS = "10.255.0.1"
CONTROLLER_ADDRESS = "10.255.0.2"
"""No interface has this address: a switch sends such packets up to the Ryu app."""

SERVICE_PORT = 7400
REPLY_PORT = 7401
SEARCH_PORT = 7402
REPLICA_PORT = 7403
CONTROLLER_PORT = 7404
IMAGE_PORT = 7405

INITIAL_TTL = 255

# Each point of presence is a link layer of its own, so all use the same names and MACs.
HOST_MAC = "02:00:00:00:00:02"
ROUTER_MAC = "02:00:00:00:00:01"
HOST_INTERFACE = "eth0"
LAN_INTERFACE = "lan"

ROUTE_METRIC_SCALE = 1000
"""Under weighted routing, a kernel route's metric is its path's weight times this."""


def _address(node: int, last: int) -> str:
    return f"10.{node >> 8}.{node & 255}.{last}"


def subnet(node: int) -> str:
    return _address(node, 0) + "/24"


def router_address(node: int) -> str:
    return _address(node, 1)


def host_address(node: int) -> str:
    return _address(node, 2)


def service_address(service: int = 0) -> str:
    return f"10.255.1.{service}" if service else SERVICE_ADDRESS


def locator_address(node: int, service: int = 0) -> str:
    return _address(node, 64 + service if service else 3)


def client_alias(node: int, service: int = 0) -> str:
    return _address(node, 128 + service if service else 4)


def service_of(address: str) -> int | None:
    """The service whose address, locator or client alias this is, if it is any's."""
    _, high, low, last = map(int, address.split("."))
    node, service = high << 8 | low, last % MAX_SERVICES
    for candidate in (0, service):
        if address == service_address(candidate) or (
            node < MAX_NODES
            and address in (locator_address(node, candidate), client_alias(node, candidate))
        ):
            return candidate
    return None


def node_of(address: str) -> int:
    """The node whose subnet holds ``address``."""
    _, high, low, _ = address.split(".")
    return int(high) << 8 | int(low)


def link_interface(neighbour: int) -> str:
    """A router's interface towards ``neighbour``."""
    return f"to{neighbour}"
