"""Which switch gets which rules when, and which have confirmed them."""

from __future__ import annotations

from collections.abc import Sequence

from controller.addresses import MAX_SERVICES
from controller.arbiter import Arbiter, service_in
from controller.datagrams import answer, payload_of
from controller.framework import ofp
from controller.rules import Rules

ABSENCE = 5.0
"""Seconds for which a switch that is not connected holds up the end of a re-pointing."""

AT_A_TIME = 1
"""Switches re-pointed at a time in a move. The old host relays, so there is no hurry, and all at
once would take the CPU from the requests for longer the more switches there are."""
PER_REMINDER = 32
"""More that go ahead if the waiting host asks again and no switch has answered meanwhile."""


class Redirection:
    """One service's redirect rule, in every switch. Its xids end in the service's number."""

    def __init__(self, arbiter: Arbiter, switches: int, rules: Rules, now: float) -> None:
        self.arbiter = arbiter
        self.confirmed: set[int] = set()
        """The connected switches that are known to have the current rules."""
        self._refused: dict[int, int] = {}
        """The switches that lack a rule, and its xid: 0 unless it is a redirect rule."""
        self._rules = rules
        self._connected: set[int] = set()
        self._absent_since = dict.fromkeys(range(switches), now)
        self._xid = arbiter.service
        self._renew()
        self._unsent: set[int] = set()
        self._stalled = False
        self._waiting: tuple[int, bytes] | None = None

    def connect(self, node: int) -> bytes:
        self._connected.add(node)
        self.confirmed.discard(node)
        self._unsent.discard(node)
        self._absent_since.pop(node, None)
        self._refused.pop(node, None)
        return self._redirect

    def disconnect(self, node: int, now: float) -> None:
        self._connected.discard(node)
        self.confirmed.discard(node)
        self._unsent.discard(node)
        self._absent_since[node] = now

    def refused(self, node: int, xid: int, now: float) -> None:
        """The barrier after a refused rule confirms nothing: the switch counts as absent."""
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
        return [(host, answer(frame, self.arbiter.reply(True)))]

    def question(self, node: int, frame: bytes, now: float) -> list[tuple[int, bytes]]:
        """Raises ``ValueError`` if it is malformed."""
        before = self.arbiter.target
        self.arbiter.hear(node, payload_of(frame))
        count, self._stalled = PER_REMINDER if self._stalled else 0, True
        if self.arbiter.target != before:
            self._renew()
            self.confirmed.clear()
            self._waiting = node, frame
            self._unsent = set(self._connected)
            # In a move the old host is the standby. Otherwise nobody relays, and clients wait.
            current = self.arbiter.configuration
            count = AT_A_TIME if current and current.standby else len(self._unsent)
        reply = self.arbiter.reply(self._all_confirmed(now))
        return [(node, answer(frame, reply)), *self._repoint(count)]

    def _renew(self) -> None:
        self._xid = self._xid % (ofp.MAX_XID + 1 - MAX_SERVICES) + MAX_SERVICES
        self._redirect = self._rules.redirect(self.arbiter.service, self.arbiter.target, self._xid)

    def _repoint(self, count: int) -> list[tuple[int, bytes]]:
        return [(self._unsent.pop(), self._redirect) for _ in range(min(count, len(self._unsent)))]

    def _all_confirmed(self, now: float) -> bool:
        lacking = len(self._connected.intersection(self._refused))
        return len(self.confirmed) + lacking == len(self._connected) and all(
            now - since >= ABSENCE for since in self._absent_since.values()
        )


class Fabric:
    """All switches and services. Methods return ``(node, OpenFlow bytes)`` pairs to send."""

    def __init__(
        self, arbiters: Sequence[Arbiter], switches: int, rules: Rules, now: float
    ) -> None:
        self._rules = rules
        self.services = [Redirection(arbiter, switches, rules, now) for arbiter in arbiters]
        self.malformed = 0
        self.ready: set[int] = set()
        """The switches that have confirmed all that they were sent when they connected."""
        self.refusal: tuple[int, int, int] | None = None
        """The first switch that refused a rule, with OpenFlow's error type and code."""
        self.asked = self.services[0].arbiter
        """The arbiter that heard the latest question. No other has changed since."""

    def connect(self, node: int) -> list[tuple[int, bytes]]:
        """Each rule replaces its like, so a switch that still has them forwards throughout."""
        self.ready.discard(node)
        redirects = b"".join(service.connect(node) for service in self.services)
        return [(node, self._rules.of(node) + redirects)]

    def disconnect(self, node: int, now: float) -> None:
        self.ready.discard(node)
        for service in self.services:
            service.disconnect(node, now)

    def refused(self, node: int, xid: int, error: tuple[int, int], now: float) -> None:
        self.refusal = self.refusal or (node, *error)
        self.ready.discard(node)
        for service in self._concerned(xid) if xid else self.services:
            service.refused(node, xid, now)

    def barrier(self, node: int, xid: int, now: float) -> list[tuple[int, bytes]]:
        sends = []
        for service in self._concerned(xid):
            sends += service.barrier(node, xid, now)
        if node in self.services[-1].confirmed:  # whose rules a switch is sent last
            self.ready.add(node)
        return sends

    def packet_in(self, node: int, frame: bytes, now: float) -> list[tuple[int, bytes]]:
        try:
            service = self.services[service_in(payload_of(frame))]
            self.asked = service.arbiter
            return service.question(node, frame, now)
        except (ValueError, IndexError):
            self.malformed += 1
            return []

    def _concerned(self, xid: int) -> list[Redirection]:
        return self.services[xid % MAX_SERVICES :][:1]
