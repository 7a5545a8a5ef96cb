"""A daemon's question, out of the frame that its switch sends up, and the reply into one."""

import socket
import struct

from controller.addresses import CONTROLLER_PORT, TO_HOST
from controller.framework import ofp, packet_utils, parser
from controller.rules import OPENFLOW, wire

_FRAME = struct.Struct("!6s6sHBxHxxHBBH4s4sHHHH")
_IPV4 = 0x0800


def payload_of(frame: bytes) -> bytes:
    """What a UDP datagram to the app carries."""
    if len(frame) >= _FRAME.size:
        _, _, kind, version, _, fragment, _, protocol, *_, port, length, _ = _FRAME.unpack_from(
            frame
        )
        expected = (_IPV4, 0x45, 0, socket.IPPROTO_UDP, CONTROLLER_PORT)
        if (kind, version, fragment & 0x3FFF, protocol, port) == expected:
            return frame[_FRAME.size : _FRAME.size - 8 + length]
    raise ValueError("not a datagram to the app")


def answer(frame: bytes, payload: bytes) -> bytes:
    """A packet-out that answers ``frame``."""
    to_mac, from_mac, *_, source, destination, from_port, to_port, _, _ = _FRAME.unpack_from(frame)

    def headers(checksum: int) -> bytes:
        ip = (0x45, 28 + len(payload), 0, 255, socket.IPPROTO_UDP, checksum, destination, source)
        return _FRAME.pack(from_mac, to_mac, _IPV4, *ip, to_port, from_port, 8 + len(payload), 0)

    data = headers(packet_utils.checksum(headers(0)[14:34])) + payload
    actions = [parser.OFPActionOutput(TO_HOST)]
    out = parser.OFPPacketOut(OPENFLOW, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, data)
    return wire([out])
