"""The primary's end of the stream of log entries to one follower: pipelined, go-back-N."""

import math

from host_daemon.service.effects import Context
from host_daemon.service.failure_detector import FailureDetector
from host_daemon.service.messages import Ack, Append, Member
from host_daemon.service.replica import Replica

ENTRIES_PER_DATAGRAM = 16
DATAGRAMS_PER_BURST = 8
SHORTEST_RESEND = 0.01
LONGEST_RESEND = 0.1

# Both are below the follower's, since dropping a standby disturbs less than a takeover does.
MISSED_HEARTBEATS = 8
HANDICAP = 15


class Link:
    def __init__(self, context: Context, member: Member, index: int, rtt: float = 0.0) -> None:
        self.member = member
        self.acked = index
        self.sent = index
        self.rtt = rtt
        self.copying = False
        """The snapshot is still on its way."""
        self.heard = False
        self.required = False
        """No write is acknowledged before this follower has it."""
        self.named = False
        """The configuration names it, or a proposal does that may yet be granted."""
        self._resend_at = math.inf
        self.detector = FailureDetector(context, member.node, MISSED_HEARTBEATS, HANDICAP)
        self.detector.heard(rtt)
        self._context = context
        self._went_back_to: int | None = None
        self._timeouts = 0
        self._busy = False
        self._just_timed = False
        """The follower has yet to be told the round trip, by which it times a claim."""

    @property
    def deadline(self) -> float:
        return self._resend_at

    def on_ack(self, ack: Ack, now: float) -> None:
        if ack.echo is not None and ack.echo <= now:
            sample = now - ack.echo
            self.rtt += (sample - self.rtt) / 8 if self.rtt else sample
            self._just_timed |= not self.heard
            self.heard = True
        self.copying = False
        self.detector.heard(self.rtt)
        if ack.end > self.acked:
            self.acked = ack.end
            self.sent = max(self.sent, ack.end)
            self._timeouts = 0
            self._resend_at = math.inf if self.acked == self.sent else self.timeout(now)
        # One loss makes every datagram behind it complain. Going back once is enough.
        if ack.missed and ack.end == self.acked != self._went_back_to:
            self.sent = self._went_back_to = self.acked

    def tick(self) -> bool:
        """Whether a heartbeat is due. Entries that were sent since the last tick stand for one."""
        busy, self._busy = self._busy, False
        return not busy

    def timeout(self, now: float) -> float:
        slack = SHORTEST_RESEND * (1 << min(self._timeouts, 4))
        return now + 1.5 * self.rtt + min(slack, LONGEST_RESEND)

    def pump(self, replica: Replica, epoch: int, now: float, *, at_once: bool = False) -> None:
        """Send what is due, as far as the window allows. ``at_once`` sends a heartbeat at least."""
        if self.copying:
            return
        at_once, self._just_timed = at_once or self._just_timed, False
        if now >= self._resend_at:
            self.sent = self.acked
            self._timeouts += 1
            self._resend_at = math.inf
        # Enough to fill a long path, and too little to overflow a switch's queue on a short one.
        stop = min(replica.end, self.acked + 512 + int(self.rtt * 20_000))
        if self.sent >= stop and not at_once:
            return
        for _ in range(DATAGRAMS_PER_BURST):
            entries = replica.entries(self.sent, min(stop, self.sent + ENTRIES_PER_DATAGRAM))
            append = Append(
                epoch,
                self.member.copy,
                self.sent,
                entries,
                replica.commit,
                now,
                self.rtt,
                replica.applied_at,
            )
            self._context.send(self.member.node, append)
            self.sent += len(entries)
            self._busy |= bool(entries)
            if self.sent >= stop:
                break
        if self.sent > self.acked and self._resend_at == math.inf:
            self._resend_at = self.timeout(now)
