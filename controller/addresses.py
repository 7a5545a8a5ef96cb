"""A switch's ports, and ``cdsma/addresses.py``'s plan. A test keeps the two in step."""

MAX_SERVICES = 64
CONTROLLER_ADDRESS = "10.255.0.2"
CONTROLLER_PORT = 7404
REPLICA_PORT, IMAGE_PORT = 7403, 7405

TO_HOST, TO_ROUTER, TO_USER_SERVICE = 1, 2, 3
BY_APPS = 10
"""Port ``BY_APPS + p`` leads to port ``p`` of the switch of the user's apps."""


def _address(node: int, last: int) -> str:
    return f"10.{node >> 8}.{node & 255}.{last}"


def host_address(node: int) -> str:
    return _address(node, 2)


def service_address(service: int = 0) -> str:
    return f"10.255.1.{service}" if service else "10.255.0.1"


def locator_address(node: int, service: int = 0) -> str:
    return _address(node, 64 + service if service else 3)


def client_alias(node: int, service: int = 0) -> str:
    return _address(node, 128 + service if service else 4)
