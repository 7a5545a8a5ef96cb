"""The switches' tables, and the flow rules in them."""

from __future__ import annotations

import socket
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from ipaddress import IPv4Network
from typing import Any, NamedTuple

from controller.addresses import (
    BY_APPS,
    CONTROLLER_ADDRESS,
    IMAGE_PORT,
    REPLICA_PORT,
    TO_HOST,
    TO_ROUTER,
    TO_USER_SERVICE,
    client_alias,
    host_address,
    locator_address,
    service_address,
)
from controller.framework import ofp, ofproto_protocol, parser


class Tables(NamedTuple):
    """A switch's tables, in the order in which a packet passes them."""

    detour: int | None
    """Through the switch of the user's apps, and back."""
    translate: int
    """Between a service's address and the node's own. These rules never change."""
    redirect: int
    """To the service's host. A move changes only this."""


ALONE = Tables(detour=None, translate=0, redirect=1)
WITH_USER_APPS = Tables(detour=0, translate=1, redirect=2)


class Priority(IntEnum):
    """Each kind of rule is an exception to those before it."""

    PASS = 10
    ADDRESS = 20
    ICMP_ERROR = 25
    LATER_FRAGMENT = 30
    LABS_OWN = 40


OPENFLOW = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
ICMP_ERRORS = (3, 11, 12)
_IPV4 = 0x0800
# Ryu sends Nicira's fields first, so the type that ip_frag depends on must be one of them too.
_LATER_FRAGMENT = {"eth_type_nxm": _IPV4, "ip_frag": (2, 2)}
_ANY_ALIAS = ("0.0.0.4", "0.0.0.255")
_WHOLE_PORT = 15
"""Bits 0 to 15, as Nicira's load action takes them. OpenFlow itself cannot set ``in_port``."""
_PATTERN_NODE = 0x7B7D


def _flow(table: int, priority: Priority, match: Any, actions: list[Any], goto: int = 0) -> Any:
    instructions = (
        [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    )
    if goto:
        instructions.append(parser.OFPInstructionGotoTable(goto))
    return parser.OFPFlowMod(
        OPENFLOW, table_id=table, priority=priority, match=match, instructions=instructions
    )


def _ipv4(port: int, to: Any, **more: Any) -> Any:
    kind = {} if "eth_type_nxm" in more else {"eth_type": _IPV4}
    return parser.OFPMatch(in_port=port, ipv4_dst=to, **kind, **more)


def wire(messages: list[Any], xid: int = 0) -> bytes:
    for message in messages:
        message.set_xid(xid)
        message.serialize()
    return b"".join(bytes(message.buf) for message in messages)


def _blocks(address_of: Callable[[int], str], services: int) -> list[Any]:
    """Matches for that address of every service. Those from 1 on share a prefix."""
    rest = IPv4Network((address_of(1), 26), strict=False)
    return [address_of(0)] + [(str(rest.network_address), str(rest.netmask))] * (services > 1)


class Rules:
    """The flow rules, as OpenFlow bytes.

    No rule changes an address in a later fragment, or in the header that an ICMP error quotes.
    The kernels beside the switch do that: see testbed/network/translation.py.
    """

    def __init__(
        self, user_service: bool = False, user_app: bool = False, services: int = 1
    ) -> None:
        self.tables = WITH_USER_APPS if user_app else ALONE
        self._user_service = user_service
        self._services = services
        self._common = wire(self._same_everywhere())
        self._pattern = wire(self.translations(_PATTERN_NODE))

    def _same_everywhere(self) -> list[Any]:
        output, table = parser.OFPActionOutput, self.tables.translate
        paths = [(TO_HOST, TO_ROUTER), (TO_ROUTER, TO_HOST)]
        if self._user_service:
            paths.append((TO_USER_SERVICE, TO_ROUTER))
        rules = [
            _flow(table, Priority.PASS, parser.OFPMatch(in_port=a), [output(b)]) for a, b in paths
        ]
        up = output(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        rules.append(_flow(table, Priority.ADDRESS, _ipv4(TO_HOST, CONTROLLER_ADDRESS), [up]))
        for services in _blocks(service_address, self._services):
            later = _ipv4(TO_HOST, services, **_LATER_FRAGMENT)
            rules.append(_flow(table, Priority.LATER_FRAGMENT, later, [], self.tables.redirect))
        return rules if self.tables.detour is None else rules + self._detour(self.tables.detour)

    def _detour(self, table: int) -> list[Any]:
        """The apps' switch gets each packet as it arrived. What that sends on is translated.

        The service's copies and questions go straight on, so no app can cost it a write.
        """
        match, onward = parser.OFPMatch, self.tables.translate
        ports = [TO_HOST, TO_ROUTER] + [TO_USER_SERVICE] * self._user_service

        def arrived_by(port: int, priority: Priority, returned: Any) -> Any:
            as_if = parser.NXActionRegLoad(_WHOLE_PORT, "in_port_nxm", port)
            return _flow(table, priority, returned, [as_if], onward)

        rules = []
        for port in ports:
            there = [parser.OFPActionOutput(BY_APPS + port)]
            rules.append(_flow(table, Priority.PASS, match(in_port=port), there))
            source = TO_HOST if port == TO_ROUTER else TO_ROUTER
            rules.append(arrived_by(source, Priority.PASS, match(in_port=BY_APPS + port)))
        if self._user_service:
            served = {"eth_type": _IPV4, "ipv4_src": service_address()}
            outward, flooded = (match(in_port=BY_APPS + p, **served) for p in (TO_ROUTER, TO_HOST))
            rules.append(arrived_by(TO_USER_SERVICE, Priority.ADDRESS, outward))
            rules.append(_flow(table, Priority.ADDRESS, flooded, []))
        udp, tcp = ({"eth_type": _IPV4, "ip_proto": protocol} for protocol in (17, 6))
        own = [
            match(**udp, udp_dst=REPLICA_PORT),
            *(match(**tcp, tcp_dst=port) for port in (REPLICA_PORT, IMAGE_PORT)),
            *(match(**tcp, tcp_src=port) for port in (REPLICA_PORT, IMAGE_PORT)),
            _ipv4(TO_HOST, CONTROLLER_ADDRESS),
        ]
        return rules + [_flow(table, Priority.LABS_OWN, each, [], onward) for each in own]

    def of(self, node: int) -> bytes:
        """All but the redirect rules. Encoding each switch's anew would slow a lab's start."""
        pattern, own = (socket.inet_aton(host_address(n))[:3] for n in (_PATTERN_NODE, node))
        return self._common + self._pattern.replace(pattern, own)

    def translations(self, node: int) -> list[Any]:
        """Between the services' addresses and the node's own."""
        output, change = parser.OFPActionOutput, parser.OFPActionSetField
        to_me, rules = [change(ipv4_dst=host_address(node)), output(TO_HOST)], []

        def add(priority: Priority, match: Any, actions: list[Any], goto: int = 0) -> None:
            rules.append(_flow(self.tables.translate, priority, match, actions, goto))

        def pass_later_fragments(port: int, to: Any, out: int) -> None:
            add(Priority.LATER_FRAGMENT, _ipv4(port, to, **_LATER_FRAGMENT), [output(out)])

        for service in range(self._services):
            shown, alias = service_address(service), client_alias(node, service)
            request, reply = _ipv4(TO_HOST, shown), _ipv4(TO_ROUTER, alias)
            add(Priority.ADDRESS, request, [change(ipv4_src=alias)], self.tables.redirect)
            add(Priority.ADDRESS, reply, [change(ipv4_src=shown), *to_me])
        for aliases in _blocks(partial(client_alias, node), self._services):
            pass_later_fragments(TO_ROUTER, aliases, TO_HOST)
            for kind in ICMP_ERRORS:
                # An error keeps its source, which is the router that traceroute is to show.
                error = _ipv4(TO_ROUTER, aliases, ip_proto=socket.IPPROTO_ICMP, icmpv4_type=kind)
                add(Priority.ICMP_ERROR, error, to_me)
        if self._user_service:
            # Routers have no route to the service address, so a reply's errors need the locator.
            shown, locator = service_address(), locator_address(node)
            request = _ipv4(TO_ROUTER, locator)
            reply = _ipv4(TO_USER_SERVICE, _ANY_ALIAS, ipv4_src=shown)
            add(Priority.ADDRESS, request, [change(ipv4_dst=shown), output(TO_USER_SERVICE)])
            add(Priority.ADDRESS, reply, [change(ipv4_src=locator), output(TO_ROUTER)])
            pass_later_fragments(TO_ROUTER, locator, TO_USER_SERVICE)
            pass_later_fragments(TO_USER_SERVICE, _ANY_ALIAS, TO_ROUTER)
        return rules

    def redirect(self, service: int, target: int | None, xid: int) -> bytes:
        """The rules that a move changes, and a barrier. All switches get the same bytes."""
        messages = []
        if target is not None:
            change, out = parser.OFPActionSetField, parser.OFPActionOutput(TO_ROUTER)
            table, shown = self.tables.redirect, service_address(service)
            locator = locator_address(target, service)
            as_mac = ":".join(f"{byte:02x}" for byte in b"\2\0" + socket.inet_aton(locator))
            later = parser.OFPMatch(ipv4_dst=shown, **_LATER_FRAGMENT)
            any_other = parser.OFPMatch(ipv4_dst=shown, eth_type=_IPV4)
            messages = [
                _flow(table, Priority.LATER_FRAGMENT, later, [change(eth_src=as_mac), out]),
                _flow(table, Priority.ADDRESS, any_other, [change(ipv4_dst=locator), out]),
            ]
        return wire([*messages, parser.OFPBarrierRequest(OPENFLOW)], xid)
