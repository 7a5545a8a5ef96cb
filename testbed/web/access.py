"""Who may use the server, which controls a process that runs as root."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from cdsma.errors import InputError


def listen_on(listen: str) -> socket.socket:
    """A listening socket at ``ADDRESS:PORT``. A port alone is on loopback."""
    address = _split(listen)
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"The page cannot listen on {listen}: {cause}. Give --listen an address of this "
            "machine and a free port, or 127.0.0.1:0 for any free one."
        ) from None


def check_listen(listen: str) -> None:
    """Raise ``InputError`` unless ``serve`` could listen at ``listen`` now."""
    listen_on(listen).close()


def _split(listen: str) -> tuple[str, int]:
    host, _, port = listen.strip().rpartition(":")
    host = "127.0.0.1" if host.lower() in ("", "localhost") else host.strip("[]")
    if not (_address(host) and port.isdecimal() and len(port) < 6 and int(port) < 2**16):
        raise InputError(
            f"--listen takes an IP address and a port, such as 127.0.0.1:8000, not {listen!r}."
        )
    return host, int(port)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


@dataclass(frozen=True)
class Access:
    """The checks on every request to a server that listens at ``address``."""

    address: str
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.address).is_loopback

    def url(self, port: int) -> str:
        address = ipaddress.ip_address(self.address)
        if address.is_unspecified:
            address = ipaddress.ip_address("127.0.0.1" if address.version == 4 else "::1")
        host = address if address.version == 4 else f"[{address}]"
        return f"http://{host}:{port}/?token={self.token}"

    def refusal(self, *, host: str, origin: str | None, token: str) -> str | None:
        """Why a request with these headers and this token is refused, if it is."""
        if not self._is_ours(host):
            return "The Host header is not this server's. Use localhost or its IP address."
        if origin is not None and origin.lower() != f"http://{host.lower()}":
            return "Requests from another origin are refused."
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "The token is missing or wrong. Open the whole address that cdsma printed."
        return None

    def _is_ours(self, host: str) -> bool:
        """Only a name can be made to point here by a stranger. Any port will do, for tunnels."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        address = _address(name)
        if address is None:
            return name == "localhost"
        return address.is_loopback or not self.is_loopback
