"""A switch's ports, and ``cdsma/addresses.py``'s plan. A test keeps the two in step."""

SERVICE_ADDRESS = "10.255.0.1"
CONTROLLER_ADDRESS = "10.255.0.2"
CONTROLLER_PORT = 7404
HOST, LOCATOR, CLIENT_ALIAS = 2, 3, 4

TO_HOST, TO_ROUTER, TO_USER_SERVICE = 1, 2, 3


def address(node: int, last: int) -> str:
    return f"10.{node >> 8}.{node & 255}.{last}"
