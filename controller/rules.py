"""The switches' tables, and the flow rules in them."""

from __future__ import annotations

import socket
from enum import IntEnum
from typing import Any, NamedTuple

from controller.addresses import (
    CLIENT_ALIAS,
    CONTROLLER_ADDRESS,
    HOST,
    LOCATOR,
    SERVICE_ADDRESS,
    TO_HOST,
    TO_ROUTER,
    TO_USER_SERVICE,
    address,
)
from controller.framework import ofp, ofproto_protocol, parser


class Tables(NamedTuple):
    """A switch's tables, in the order in which a packet passes them."""

    user: int | None
    translate: int
    """Between the service's address and the node's own. These rules never change."""
    redirect: int
    """To the service's host. A move changes only this."""


ALONE = Tables(user=None, translate=0, redirect=1)
AFTER_USERS_TABLE = Tables(user=0, translate=1, redirect=2)


class Priority(IntEnum):
    """Each kind of rule is an exception to those before it."""

    MISS = 0
    PASS = 10
    ADDRESS = 20
    ICMP_ERROR = 25
    LATER_FRAGMENT = 30


OPENFLOW = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
ICMP_ERRORS = (3, 11, 12)
_IPV4 = 0x0800
# Ryu sends Nicira's fields first, so the type that ip_frag depends on must be one of them too.
_LATER_FRAGMENT = {"eth_type_nxm": _IPV4, "ip_frag": (2, 2)}
_ANY_ALIAS = (f"0.0.0.{CLIENT_ALIAS}", "0.0.0.255")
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


class Rules:
    """The flow rules, as OpenFlow bytes.

    No rule changes an address in a later fragment, or in the header that an ICMP error quotes.
    The kernels beside the switch do that: see testbed/network/translation.py.
    """

    def __init__(self, user_service: bool = False, user_app: bool = False) -> None:
        self.tables = AFTER_USERS_TABLE if user_app else ALONE
        self._user_service = user_service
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
        later = _ipv4(TO_HOST, SERVICE_ADDRESS, **_LATER_FRAGMENT)
        rules.append(_flow(table, Priority.LATER_FRAGMENT, later, [], goto=self.tables.redirect))
        if self.tables.user is not None:
            rules.append(_flow(self.tables.user, Priority.MISS, parser.OFPMatch(), [], goto=table))
        return rules

    def of(self, node: int) -> bytes:
        """All but the redirect rule. Encoding each switch's anew would slow a lab's start."""
        pattern, own = (socket.inet_aton(address(n, 0))[:3] for n in (_PATTERN_NODE, node))
        return self._common + self._pattern.replace(pattern, own)

    def translations(self, node: int) -> list[Any]:
        """Between the service address and the node's own."""
        output, change, table = (
            parser.OFPActionOutput,
            parser.OFPActionSetField,
            self.tables.translate,
        )
        alias, locator = address(node, CLIENT_ALIAS), address(node, LOCATOR)
        request, to_me = _ipv4(TO_HOST, SERVICE_ADDRESS), change(ipv4_dst=address(node, HOST))
        rules = [
            _flow(
                table,
                Priority.ADDRESS,
                request,
                [change(ipv4_src=alias)],
                goto=self.tables.redirect,
            )
        ]
        translations: list[tuple[int, Any, list[Any], int]] = [
            (TO_ROUTER, alias, [change(ipv4_src=SERVICE_ADDRESS), to_me], TO_HOST)
        ]
        if self._user_service:
            # Routers have no route to the service address, so a reply's errors need the locator.
            translations += [
                (TO_ROUTER, locator, [change(ipv4_dst=SERVICE_ADDRESS)], TO_USER_SERVICE),
                (TO_USER_SERVICE, _ANY_ALIAS, [change(ipv4_src=locator)], TO_ROUTER),
            ]
        for port, to, changes, out in translations:
            own = {"ipv4_src": SERVICE_ADDRESS} if port == TO_USER_SERVICE else {}
            rules.append(
                _flow(table, Priority.ADDRESS, _ipv4(port, to, **own), [*changes, output(out)])
            )
            rules.append(
                _flow(
                    table,
                    Priority.LATER_FRAGMENT,
                    _ipv4(port, to, **_LATER_FRAGMENT),
                    [output(out)],
                )
            )
        for kind in ICMP_ERRORS:
            # An error keeps its source, which is the router that traceroute is to show.
            error = _ipv4(TO_ROUTER, alias, ip_proto=socket.IPPROTO_ICMP, icmpv4_type=kind)
            rules.append(_flow(table, Priority.ICMP_ERROR, error, [to_me, output(TO_HOST)]))
        return rules

    def redirect(self, target: int | None, xid: int) -> bytes:
        """The rules that a move changes, and a barrier. All switches get the same bytes."""
        messages = []
        if target is not None:
            change, out = parser.OFPActionSetField, parser.OFPActionOutput(TO_ROUTER)
            locator = address(target, LOCATOR)
            as_mac = ":".join(f"{byte:02x}" for byte in b"\2\0" + socket.inet_aton(locator))
            later = parser.OFPMatch(**_LATER_FRAGMENT)
            any_other = parser.OFPMatch(eth_type=_IPV4)
            messages = [
                _flow(
                    self.tables.redirect,
                    Priority.LATER_FRAGMENT,
                    later,
                    [change(eth_src=as_mac), out],
                ),
                _flow(
                    self.tables.redirect,
                    Priority.ADDRESS,
                    any_other,
                    [change(ipv4_dst=locator), out],
                ),
            ]
        return wire([*messages, parser.OFPBarrierRequest(OPENFLOW)], xid)
