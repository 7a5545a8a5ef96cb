"""The Ryu app: it decides who has the service, and points every switch there.

This one file loads under os-ken and under ``ryu-manager`` 4.34 on Python 3.8 or 3.9, where
nothing else of cdsma is installed. It reads its settings from the environment:

==================  ======================================================================
CDSMA_STATE         a file in which it remembers, across a restart, what it has granted
CDSMA_SWITCHES      how many switches there are; switch ``n`` has datapath id ``n + 1``
CDSMA_USER_SERVICE  ``1`` if the service is a user's own, at port 3 of the host's switch
CDSMA_USER_APP      the file of another app, which has table 0, so that this one's are 1 and 2
==================  ======================================================================
"""

from __future__ import annotations

import json
import os
import socket
import struct
import sys
import time
from typing import Any, NamedTuple

if "ryu.base.app_manager" in sys.modules:
    from ryu.base.app_manager import AppManager
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller import controller, handler, ofp_event
    from ryu.lib.packet import packet_utils
    from ryu.ofproto import ofproto_protocol
    from ryu.ofproto import ofproto_v1_3 as ofp
    from ryu.ofproto import ofproto_v1_3_parser as parser
else:
    from os_ken.base.app_manager import AppManager
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller import controller, handler, ofp_event
    from os_ken.lib.packet import packet_utils
    from os_ken.ofproto import ofproto_protocol
    from os_ken.ofproto import ofproto_v1_3 as ofp
    from os_ken.ofproto import ofproto_v1_3_parser as parser

# The address plan of cdsma/addresses.py. A test keeps the two in step.
SERVICE_ADDRESS = "10.255.0.1"
CONTROLLER_ADDRESS = "10.255.0.2"
CONTROLLER_PORT = 7404
HOST, LOCATOR, CLIENT_ALIAS = 2, 3, 4

TO_HOST, TO_ROUTER, TO_USER_SERVICE = 1, 2, 3
USERS_TABLE = 0
ICMP_ERRORS = (3, 11, 12)

STATE_FORMAT = 1
STATE_BYTES = 512
ABSENCE = 5.0
"""Seconds for which a switch that is not connected holds up the end of a re-pointing."""

AT_A_TIME = 1
"""Switches re-pointed at a time in a move. The old host relays, so there is no hurry, and all at
once would take the CPU from the requests for longer the more switches there are."""
PER_REMINDER = 32
"""More that go ahead if the waiting host asks again and no switch has answered meanwhile."""

_OPENFLOW = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
_FRAME = struct.Struct("!6s6sHBxHxxHBBH4s4sHHHH")
_IPV4 = 0x0800
# Ryu sends Nicira's fields first, so the type that ip_frag depends on must be one of them too.
_LATER_FRAGMENT = {"eth_type_nxm": _IPV4, "ip_frag": (2, 2)}
_ANY_ALIAS = (f"0.0.0.{CLIENT_ALIAS}", "0.0.0.255")
_TABLE_IN_FLOW_MOD = 24
_PATTERN_NODE = 0x7B7D


def address(node: int, last: int) -> str:
    return f"10.{node >> 8}.{node & 255}.{last}"


class Member(NamedTuple):
    node: int
    copy: tuple[int, int]


class Configuration(NamedTuple):
    epoch: int
    primary: Member
    standby: Member | None


def _natural(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError("not a natural number")
    return value


def _member(value: Any) -> Member:
    node, (epoch, serial) = value
    if _natural(node) >= 128 * 256:
        raise ValueError("not a node")
    return Member(node, (_natural(epoch), _natural(serial)))


def _configuration(value: Any) -> Configuration:
    standby = None if value["standby"] is None else _member(value["standby"])
    return Configuration(_natural(value["epoch"]), _member(value["primary"]), standby)


class Arbiter:
    """Grants one configuration for each epoch, by compare-and-swap. It does no I/O."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.configuration: Configuration | None = None
        self.target: int | None = None
        """Where the switches are to point: the last host that said it serves."""
        if saved is not None and saved["configuration"] is not None:
            self.configuration = _configuration(saved["configuration"])
            self.target = None if saved["target"] is None else _natural(saved["target"])

    def save(self) -> dict[str, Any]:
        return {"configuration": self._described(), "target": self.target}

    def hear(self, node: int, payload: bytes) -> None:
        """Act on a question from ``node``. Raises ``ValueError`` if it is malformed."""
        try:
            question = json.loads(payload)
            propose, by, point = (question.get(key) for key in ("propose", "by", "point"))
            if propose is not None:
                self._consider(node, _configuration(propose), None if by is None else _member(by))
            if point is not None:
                self._point(node, _natural(point))
        except (AttributeError, KeyError, TypeError, RecursionError) as error:
            raise ValueError("not a question") from error

    def verdict(self, confirmed: bool) -> bytes:
        """The answer to every question. ``confirmed``: all switches point at the target."""
        current = self.configuration
        pointed = confirmed and current is not None and current.primary.node == self.target
        return json.dumps({"configuration": self._described(), "pointed": pointed}).encode()

    def _described(self) -> dict[str, Any] | None:
        return None if self.configuration is None else self.configuration._asdict()

    def _consider(self, node: int, proposal: Configuration, by: Member | None) -> None:
        current = self.configuration
        if by is None:
            granted = node == proposal.primary.node and (
                not current or proposal.epoch > current.epoch
            )
        else:
            granted = (
                current is not None
                and proposal.epoch == current.epoch + 1
                and by.node == node
                and by in (current.primary, current.standby)
            )
        if granted:
            self.configuration = proposal

    def _point(self, node: int, epoch: int) -> None:
        current = self.configuration
        if current is not None and current.primary.node == node and epoch <= current.epoch:
            self.target = node


def _flow(table: int, priority: int, match: Any, actions: list[Any], goto: int = 0) -> Any:
    instructions = (
        [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    )
    if goto:
        instructions.append(parser.OFPInstructionGotoTable(goto))
    return parser.OFPFlowMod(
        _OPENFLOW, table_id=table, priority=priority, match=match, instructions=instructions
    )


def _ipv4(port: int, to: Any, **more: Any) -> Any:
    kind = {} if "eth_type_nxm" in more else {"eth_type": _IPV4}
    return parser.OFPMatch(in_port=port, ipv4_dst=to, **kind, **more)


def _wire(messages: list[Any], xid: int = 0) -> bytes:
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
        self.table = USERS_TABLE + 1 if user_app else 0
        self._pointer_table = self.table + 1
        self._user_service = user_service
        self._common = _wire(self._same_everywhere())
        self._pattern = _wire(self.translations(_PATTERN_NODE))

    def _same_everywhere(self) -> list[Any]:
        output, table = parser.OFPActionOutput, self.table
        paths = [(TO_HOST, TO_ROUTER), (TO_ROUTER, TO_HOST)]
        if self._user_service:
            paths.append((TO_USER_SERVICE, TO_ROUTER))
        rules = [_flow(table, 10, parser.OFPMatch(in_port=a), [output(b)]) for a, b in paths]
        up = output(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        rules.append(_flow(table, 20, _ipv4(TO_HOST, CONTROLLER_ADDRESS), [up]))
        later = _ipv4(TO_HOST, SERVICE_ADDRESS, **_LATER_FRAGMENT)
        rules.append(_flow(table, 30, later, [], goto=self._pointer_table))
        if table != USERS_TABLE:
            rules.append(_flow(USERS_TABLE, 0, parser.OFPMatch(), [], goto=table))
        return rules

    def of(self, node: int) -> bytes:
        """All but the pointer. Encoding each switch's anew would slow a lab's start."""
        pattern, own = (socket.inet_aton(address(n, 0))[:3] for n in (_PATTERN_NODE, node))
        return self._common + self._pattern.replace(pattern, own)

    def translations(self, node: int) -> list[Any]:
        """Between the service address and the node's own."""
        output, change, table = parser.OFPActionOutput, parser.OFPActionSetField, self.table
        alias, locator = address(node, CLIENT_ALIAS), address(node, LOCATOR)
        request, to_me = _ipv4(TO_HOST, SERVICE_ADDRESS), change(ipv4_dst=address(node, HOST))
        rules = [_flow(table, 20, request, [change(ipv4_src=alias)], goto=self._pointer_table)]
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
            rules.append(_flow(table, 20, _ipv4(port, to, **own), [*changes, output(out)]))
            rules.append(_flow(table, 30, _ipv4(port, to, **_LATER_FRAGMENT), [output(out)]))
        for kind in ICMP_ERRORS:
            # An error keeps its source, which is the router that traceroute is to show.
            error = _ipv4(TO_ROUTER, alias, ip_proto=socket.IPPROTO_ICMP, icmpv4_type=kind)
            rules.append(_flow(table, 25, error, [to_me, output(TO_HOST)]))
        return rules

    def pointer(self, target: int | None, xid: int) -> bytes:
        """The rules that a move changes, and a barrier. All switches get the same bytes."""
        messages = []
        if target is not None:
            change, out = parser.OFPActionSetField, parser.OFPActionOutput(TO_ROUTER)
            locator = address(target, LOCATOR)
            as_mac = ":".join(f"{byte:02x}" for byte in b"\2\0" + socket.inet_aton(locator))
            later = parser.OFPMatch(**_LATER_FRAGMENT)
            any_other = parser.OFPMatch(eth_type=_IPV4)
            messages = [
                _flow(self._pointer_table, 30, later, [change(eth_src=as_mac), out]),
                _flow(self._pointer_table, 20, any_other, [change(ipv4_dst=locator), out]),
            ]
        return _wire([*messages, parser.OFPBarrierRequest(_OPENFLOW)], xid)


def _payload(frame: bytes) -> bytes:
    """What a UDP datagram to the app carries."""
    if len(frame) >= _FRAME.size:
        _, _, kind, version, _, fragment, _, protocol, *_, port, length, _ = _FRAME.unpack_from(
            frame
        )
        expected = (_IPV4, 0x45, 0, socket.IPPROTO_UDP, CONTROLLER_PORT)
        if (kind, version, fragment & 0x3FFF, protocol, port) == expected:
            return frame[_FRAME.size : _FRAME.size - 8 + length]
    raise ValueError("not a datagram to the app")


def _reply(frame: bytes, payload: bytes) -> bytes:
    """A packet-out that answers ``frame``."""
    to_mac, from_mac, *_, source, destination, from_port, to_port, _, _ = _FRAME.unpack_from(frame)

    def headers(checksum: int) -> bytes:
        ip = (0x45, 28 + len(payload), 0, 255, socket.IPPROTO_UDP, checksum, destination, source)
        return _FRAME.pack(from_mac, to_mac, _IPV4, *ip, to_port, from_port, 8 + len(payload), 0)

    data = headers(packet_utils.checksum(headers(0)[14:34])) + payload
    actions = [parser.OFPActionOutput(TO_HOST)]
    out = parser.OFPPacketOut(_OPENFLOW, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, data)
    return _wire([out])


class Fabric:
    """The switches' rules. Each method returns ``(node, OpenFlow bytes)`` pairs to send."""

    def __init__(self, arbiter: Arbiter, switches: int, rules: Rules, now: float) -> None:
        self.arbiter = arbiter
        self.malformed = 0
        self.confirmed: set[int] = set()
        """The connected switches that are known to have the current rules."""
        self.refusal: tuple[int, int, int] | None = None
        """The first switch that refused a rule, with OpenFlow's error type and code."""
        self._refused: dict[int, int] = {}
        """The switches that lack a rule, and the xid that it had: 0 unless it is the pointer."""
        self.rules = rules
        self._connected: set[int] = set()
        self._absent_since = dict.fromkeys(range(switches), now)
        self._xid = 1
        self._pointer = rules.pointer(arbiter.target, self._xid)
        self._unsent: set[int] = set()
        self._stalled = False
        self._waiting: tuple[int, bytes] | None = None

    def connect(self, node: int) -> list[tuple[int, bytes]]:
        """Each rule replaces its like, so a switch that still has them forwards throughout."""
        self._connected.add(node)
        self.confirmed.discard(node)
        self._unsent.discard(node)
        self._absent_since.pop(node, None)
        self._refused.pop(node, None)
        return [(node, self.rules.of(node) + self._pointer)]

    def disconnect(self, node: int, now: float) -> None:
        self._connected.discard(node)
        self.confirmed.discard(node)
        self._unsent.discard(node)
        self._absent_since[node] = now

    def refused(self, node: int, xid: int, error: tuple[int, int], now: float) -> None:
        """The barrier after a refused rule confirms nothing: the switch counts as absent."""
        self.refusal = self.refusal or (node, *error)
        if self._refused.get(node) != 0:
            self._refused[node] = xid
        self.confirmed.discard(node)
        self._absent_since[node] = now

    def barrier(self, node: int, xid: int, now: float) -> list[tuple[int, bytes]]:
        if xid == self._xid and node in self._connected:
            if self._refused.get(node) not in (0, xid):
                self.confirmed.add(node)
                self._refused.pop(node, None)
                self._absent_since.pop(node, None)
            self._stalled = False
            if self._unsent:
                return self._repoint(1)
        if self._waiting is None or not self._all_confirmed(now):
            return []
        (host, frame), self._waiting = self._waiting, None
        return [(host, _reply(frame, self.arbiter.verdict(True)))]

    def packet_in(self, node: int, frame: bytes, now: float) -> list[tuple[int, bytes]]:
        before = self.arbiter.target
        try:
            self.arbiter.hear(node, _payload(frame))
        except ValueError:
            self.malformed += 1
            return []
        count, self._stalled = PER_REMINDER if self._stalled else 0, True
        if self.arbiter.target != before:
            self._xid = self._xid % ofp.MAX_XID + 1
            self._pointer = self.rules.pointer(self.arbiter.target, self._xid)
            self.confirmed.clear()
            self._waiting = node, frame
            self._unsent = set(self._connected)
            # In a move the old host is the standby. Otherwise nobody relays, and clients wait.
            current = self.arbiter.configuration
            count = AT_A_TIME if current and current.standby else len(self._unsent)
        verdict = self.arbiter.verdict(self._all_confirmed(now))
        return [(node, _reply(frame, verdict)), *self._repoint(count)]

    def _repoint(self, count: int) -> list[tuple[int, bytes]]:
        return [(self._unsent.pop(), self._pointer) for _ in range(min(count, len(self._unsent)))]

    def _all_confirmed(self, now: float) -> bool:
        lacking = len(self._connected.intersection(self._refused))
        return len(self.confirmed) + lacking == len(self._connected) and all(
            now - since >= ABSENCE for since in self._absent_since.values()
        )


class StateFile:
    """One record, overwritten by a single write, so that no kill can leave half of one."""

    def __init__(self, path: str) -> None:
        self._fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self._written: dict[str, Any] | None = None

    def read(self) -> Arbiter:
        data = os.pread(self._fd, STATE_BYTES, 0)
        if not data:
            return Arbiter()
        try:
            state = json.loads(data)
            if state["format"] > STATE_FORMAT:
                raise SystemExit("CDSMA_STATE is from a newer cdsma. Upgrade, or name a new file.")
            return Arbiter(state)
        except (KeyError, TypeError, ValueError):
            raise SystemExit("CDSMA_STATE is not a state of this app. Name a new file.") from None

    def write(self, state: dict[str, Any]) -> None:
        if state != self._written:
            record = json.dumps({"format": STATE_FORMAT, "pid": os.getpid(), **state})
            os.pwrite(self._fd, record.encode().ljust(STATE_BYTES), 0)
            self._written = state


class _PatientServer(controller.StreamServer):  # type: ignore[misc]
    """With the usual backlog of 50, hundreds of switches that connect at once wait for seconds."""

    def serve_forever(self) -> None:
        self.server.listen(4096)
        super().serve_forever()


class ServicePointer(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        controller.StreamServer = _PatientServer
        if "CDSMA_STATE" not in os.environ:
            raise SystemExit("Set CDSMA_STATE to a file in which the app may keep its state.")
        self._file = StateFile(os.environ["CDSMA_STATE"])
        self._switches = int(os.environ.get("CDSMA_SWITCHES", "0"))
        user_app = bool(os.environ.get("CDSMA_USER_APP"))
        # The two are this one and the framework's own handler.
        if user_app and len(AppManager.get_instance().applications_cls) <= 2:
            raise SystemExit("The file has no app. Define a subclass of RyuApp in it.")
        rules = Rules(os.environ.get("CDSMA_USER_SERVICE") == "1", user_app)
        arbiter = self._file.read()
        self._fabric = Fabric(arbiter, self._switches, rules, time.monotonic())
        self._datapaths: dict[int, Any] = {}
        self._send([])

    def _send(self, messages: list[tuple[int, bytes]]) -> None:
        # Nobody hears of a grant that a restart could forget.
        ready = len(self._fabric.confirmed) >= self._switches
        self._file.write(
            {**self._fabric.arbiter.save(), "ready": ready, "refusal": self._fabric.refusal}
        )
        for node, data in messages:
            if node in self._datapaths:
                self._datapaths[node].send(data)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def on_state_change(self, event: Any) -> None:
        datapath = event.datapath
        if datapath.id is None:
            return
        node = datapath.id - 1
        if event.state == handler.MAIN_DISPATCHER:
            self._datapaths[node] = datapath
            self._send(self._fabric.connect(node))
        elif self._datapaths.get(node) is datapath:
            self.logger.info("switch %d has gone", node)
            del self._datapaths[node]
            self._fabric.disconnect(node, time.monotonic())
            self._send([])

    @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_barrier(self, event: Any) -> None:
        self._send(self._fabric.barrier(event.msg.datapath.id - 1, event.msg.xid, time.monotonic()))

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, event: Any) -> None:
        fabric, node = self._fabric, event.msg.datapath.id - 1
        if event.msg.table_id != fabric.rules.table:
            return
        before, malformed = fabric.arbiter.configuration, fabric.malformed
        self._send(fabric.packet_in(node, bytes(event.msg.data), time.monotonic()))
        if fabric.arbiter.configuration != before:
            self.logger.info("granted %s", json.dumps(fabric.arbiter.save()["configuration"]))
        elif fabric.malformed > malformed and fabric.malformed & malformed == 0:
            # At each power of two, so that a flood cannot fill the disk.
            self.logger.warning("malformed packets ignored so far: %d", fabric.malformed)

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_error(self, event: Any) -> None:
        error, node = event.msg, event.msg.datapath.id - 1
        self.logger.error("switch %d refused a message: %s", node, error)
        # An error quotes the start of the message, whose second byte is its type.
        quoted, first = (
            bytes(error.data).ljust(_TABLE_IN_FLOW_MOD + 1, b"\0"),
            self._fabric.rules.table,
        )
        if quoted[1] == ofp.OFPT_FLOW_MOD and quoted[_TABLE_IN_FLOW_MOD] in (first, first + 1):
            self._fabric.refused(node, error.xid, (error.type, error.code), time.monotonic())
            self._send([])
