"""Reports that record their path: each router's daemon on the way adds its own node.

They carry IP's Router Alert option, as RSVP's messages do. A router hands such a packet to a
socket that has asked for them, and forwards it if there is none. So a report follows the kernel's
own route, and passes a dead daemon unrecorded.
"""

import asyncio
import contextlib
import socket
import struct

from cdsma import addresses
from host_daemon import messages, namespaces
from host_daemon.running import Traffic
from traffic_gen.sockets import SO_RCVBUFFORCE, read_datagrams
from traffic_gen.wire import sealed, unsealed

_IP_ROUTER_ALERT, _IP_RETOPTS = 5, 7
_ALERT = [(socket.IPPROTO_IP, _IP_RETOPTS, bytes([148, 4, 0, 0]))]
_BUFFER_BYTES = 4 << 20
_UDP = struct.Struct("!2xH4x")


class Relay:
    def __init__(self, node: int, router_namespace: str, traffic: Traffic) -> None:
        self._node, self._traffic = node, traffic
        with namespaces.inside(router_namespace):
            self._passing = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
            self._onward = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._passing.setsockopt(socket.IPPROTO_IP, _IP_ROUTER_ALERT, 1)
        self._passing.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
        self._onward.bind((addresses.router_address(node), addresses.SEARCH_PORT))
        for each in (self._passing, self._onward):
            each.setblocking(False)
        asyncio.get_running_loop().add_reader(self._passing.fileno(), self._pass_on)

    def close(self) -> None:
        self._passing.close()
        self._onward.close()

    def send(self, service: int, host: int, report: messages.PathReport, came: int = 0) -> None:
        """A report counts as one message, of the size that it grows to from ``came`` bytes."""
        data = sealed(service, messages.encode(report))
        destination = addresses.host_address(host), addresses.SEARCH_PORT
        with contextlib.suppress(OSError):
            self._onward.sendmsg([data], [] if host == self._node else _ALERT, 0, destination)
            self._traffic.add("report", len(data) - came, messages=0 if came else 1)

    def _pass_on(self) -> None:
        for packet, _ in read_datagrams(self._passing):
            datagram = packet[4 * (packet[0] & 15) :]
            if len(datagram) < _UDP.size or _UDP.unpack_from(datagram) != (addresses.SEARCH_PORT,):
                continue
            service, data = unsealed(payload := datagram[_UDP.size :])
            report = messages.decode(data)
            # One that has been here before is caught in a loop of changing routes.
            if isinstance(report, messages.PathReport) and self._node not in report.path:
                host = addresses.node_of(socket.inet_ntoa(packet[16:20]))
                self.send(service, host, report.through(self._node), len(payload))
