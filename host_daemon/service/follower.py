"""The role of a node that keeps a copy: a standby, a hand-over's target, or a former primary."""

import math
from collections import deque

from host_daemon.service.effects import Ask, Context
from host_daemon.service.failure_detector import FailureDetector, next_tick
from host_daemon.service.link import Link
from host_daemon.service.messages import Ack, Append, Configuration, LogEntry, Question, Yield
from host_daemon.service.replica import Replica

MISSED_HEARTBEATS = 10
HANDICAP = 25
PROBE_AFTER = 3
"""Ticks of silence after which it speaks up, in case the primary has restarted or dropped it."""
FIRST_RTT = 1.0
"""Assumed until the primary has measured it."""
CLAIM_AGAIN_AFTER = 10
MOST_EARLY = 4096


class Follower:
    """Follows one primary. It goes on doing so while it claims the service, until granted."""

    def __init__(
        self,
        context: Context,
        replica: Replica,
        primary: int,
        epoch: int,
        now: float,
        rtt: float = FIRST_RTT,
    ) -> None:
        self.replica = replica
        self.primary = primary
        self.epoch = epoch
        self.rtt = rtt
        self.detector = FailureDetector(context, primary, MISSED_HEARTBEATS, HANDICAP)
        self.detector.heard(rtt)
        self.early: deque[LogEntry] = deque(maxlen=MOST_EARLY)
        """Requests that the primary passed on because it has yielded, ahead of word of that."""
        self._context = context
        self._first_epoch = epoch
        self._tick_at = next_tick(now)
        self._ack: Ack | None = None
        self._claim_unanswered = False
        self._claim_in = 0
        self._yielding: tuple[Link, Yield] | None = None
        self._yield_at = math.inf

    @property
    def deadline(self) -> float:
        return min(self._tick_at, self._yield_at)

    def yield_to(self, link: Link, message: Yield, now: float) -> None:
        """As the former primary, send the rest of the log and ``message`` until it is led."""
        self._yielding = link, message
        self._send_yield(now)

    def _send_yield(self, now: float) -> None:
        assert self._yielding is not None
        link, message = self._yielding
        if link.acked < message.end:
            # These entries belong to the epoch that has just ended.
            link.pump(self.replica, message.configuration.epoch - 1, now, at_once=True)
        self._context.send(self.primary, message)
        self._yield_at = link.timeout(now)

    def on_ack(self, ack: Ack, now: float) -> bool:
        if self._yielding is None or ack.copy != self._yielding[0].member.copy:
            return False
        link = self._yielding[0]
        link.on_ack(ack, now)
        self.detector.heard(link.rtt)
        if link.sent < self.replica.end:
            self._send_yield(now)
        return True

    def on_append(self, append: Append) -> bool:
        if append.epoch < self._first_epoch:
            return False
        self._yielding, self._yield_at = None, math.inf
        self.epoch = max(self.epoch, append.epoch)
        self.rtt = append.rtt or self.rtt
        self.detector.heard(self.rtt)
        replica = self.replica
        fits = replica.extend(append.first, append.entries)
        replica.apply_to(append.commit)
        replica.forget_before(replica.commit)
        replica.applied_at = max(replica.applied_at, append.applied_at)
        self.acknowledge(missed=not fits, echo=append.sent_at)
        return True

    def acknowledge(self, *, missed: bool = False, echo: float | None = None) -> None:
        """One acknowledgement covers all that arrives before the next ``advance``."""
        self._ack = Ack(self.replica.member.copy, self.replica.end, missed, echo)

    def on_configuration(self, configuration: Configuration) -> None:
        """Hear of a configuration that neither promotes nor excludes this copy for good."""
        if configuration.epoch < self.epoch:
            return
        self._claim_unanswered = False
        if not configuration.names(self.replica.member):
            self._claim_in = CLAIM_AGAIN_AFTER
        elif configuration.epoch > self.epoch:
            self._claim_in = 0
        self.epoch = configuration.epoch

    def advance(self, now: float) -> None:
        if now >= self._yield_at:
            self._send_yield(now)
        if now >= self._tick_at:
            self._tick_at = next_tick(now)
            self._tick()
        if self._claim_in <= 0 and self.detector.lost:
            self._claim_in = 1
            self._claim_unanswered = True
            me = self.replica.member
            self._context.emit(Ask(Question(Configuration(self.epoch + 1, me, None), by=me)))
        if self._ack is not None:
            self._context.send(self.primary, self._ack)
            self._ack = None

    def _tick(self) -> None:
        self.detector.tick(self.replica.store)
        self._claim_in -= 1
        if self.detector.ticks >= PROBE_AFTER and self._ack is None:
            self.acknowledge()
        if self._claim_unanswered and not self.detector.lost:
            self._context.emit(Ask(Question()))
