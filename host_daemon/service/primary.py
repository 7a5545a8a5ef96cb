"""The role of the node that serves: order requests, replicate them, and reconfigure.

One rule keeps every acknowledged write safe. A follower is *required* from before a proposal
names it until a later configuration is known that does not, and no write is acknowledged before
all required followers have it.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from host_daemon.service.arrival import Arrival
from host_daemon.service.booking import PATIENCE, Booking
from host_daemon.service.effects import (
    Answer,
    Ask,
    Context,
    HandoverFailed,
    Prepare,
    Progress,
    StandbyChanged,
    StartCopy,
    Step,
    StopCopy,
)
from host_daemon.service.failure_detector import next_tick
from host_daemon.service.link import Link
from host_daemon.service.messages import (
    Book,
    Booked,
    Configuration,
    CopyId,
    LogEntry,
    Member,
    NoSlot,
    Notice,
    Question,
    Snapshot,
    Unbook,
)
from host_daemon.service.replica import Replica

MAX_WAITING = 20_000
"""Requests that may wait for their followers. More are dropped, and their clients retry."""
MAX_LAG = 500_000
"""Log entries kept for a follower that is still being brought in."""
MISSED_REPLIES = 30
"""Ticks without a reply from the Ryu app after which a hand-over fails."""
SHUN_FOR = 3.0
"""Seconds for which a node that failed is not tried as a standby again."""
FIRST_RTT = 1.0


@dataclass
class Move:
    target: int
    standbys: list[int]
    search_state: bytes
    step: Step = "asking"
    allowed: bool = False
    """The Ryu app has answered since the move began."""
    prepared: bool | None = None
    """Whether the user's own service is ready to go. ``None`` until it has been asked."""
    waited: int = 0
    longest_gap: float = 0.0
    booking: Booking | None = None
    """Where nodes have a limit on slots."""

    @property
    def may_begin(self) -> bool:
        return self.allowed and (self.booking is None or self.booking.answer is not None)


class Primary:
    def __init__(
        self,
        context: Context,
        replica: Replica,
        configuration: Configuration,
        arrival: Arrival,
        standbys: Sequence[int],
        now: float,
        rtt: float = 0.0,
    ) -> None:
        self.replica = replica
        self.configuration = configuration
        self.arrival = arrival
        self.preferred = list(standbys)
        self.links: dict[int, Link] = {}
        self.move: Move | None = None
        self.offer: Move | None = None
        """The last move proposed in this epoch. It may be granted even after it was given up."""
        self._context = context
        self._proposal: Configuration | None = None
        self._recruit: int | None = None
        self._shunned: dict[int, float] = {}
        self._copies = self._bookings = 0
        self._tick_at = now
        self._arrivals: deque[float] = deque([now] * (replica.end - replica.commit))
        """When each entry that is not yet applied was first seen here."""
        if (standby := configuration.standby) is not None:
            # That is the former primary, whose log is the same as ours.
            link = self.links[standby.node] = Link(context, standby, replica.end, rtt)
            link.required = link.named = link.heard = True

    @property
    def standby(self) -> int | None:
        standby = self.configuration.standby
        return None if standby is None else standby.node

    @property
    def deadline(self) -> float:
        return min([self._tick_at, *(link.deadline for link in self.links.values())])

    def link_to(self, node: int, copy: CopyId) -> Link | None:
        link = self.links.get(node)
        return link if link is not None and link.member.copy == copy else None

    def accept(self, request: LogEntry, seen_at: float) -> None:
        if self.replica.end - self.replica.commit < MAX_WAITING:
            self.replica.append(request)
            self._arrivals.append(seen_at)
        else:
            self._context.ignored["overload"] += 1

    def hand_over(self, move: Move) -> None:
        self.move = move
        self._context.emit(Progress("asking"))
        self._context.emit(Ask(Question()))

    def book(self, move: Move, partner: int | None, *, agreed: bool) -> None:
        self._bookings += 1
        move.booking = Booking(Book((self.arrival.epoch, self._bookings), partner, agreed))
        self._context.send(move.target, move.booking.request)

    def on_booking(self, node: int, answer: Booked | NoSlot) -> None:
        move, offer = self.move, self.offer
        if move is not None and move.target == node and move.booking is not None:
            if isinstance(answer, Booked):
                move.booking.hear(answer)
            elif answer.ticket == move.booking.request.ticket and move is not offer:
                self.fail_move("the target has no free slot", full=True)
        elif isinstance(answer, Booked) and (offer is None or offer.target != node):
            self._context.send(node, Unbook((self.arrival.epoch, self._bookings)))

    def on_absent(self, node: int, request: Book) -> None:
        """No daemon listened for the request."""
        booking = self.move and self.move.target == node and self.move.booking
        if booking and booking.request == request and booking.answer is None:
            self.fail_move("the target does not answer")

    def copy_ended(self, copy: CopyId, error: str | None, now: float) -> None:
        for link in list(self.links.values()):
            if link.member.copy == copy and link.copying:
                link.copying = False
                if error is not None:
                    self._give_up_on(link, f"the state could not be copied: {error}", now)

    def prepared(self, target: int, error: str | None) -> None:
        move = self.move
        if move is not None and move.target == target and move.prepared is False:
            move.prepared = True
            if error is not None:
                self.fail_move(error)

    def could_follow(self, configuration: Configuration) -> bool:
        """Whether the Ryu app can have granted this: only our own proposals name this copy."""
        me = self.replica.member
        if configuration.epoch == self.configuration.epoch:
            return configuration == self.configuration
        if not configuration.names(me):
            return True
        other = configuration.standby if configuration.primary == me else configuration.primary
        known = other is None or any(k.named and k.member == other for k in self.links.values())
        return known and (configuration.primary == me or self.offer is not None)

    def on_configuration(self, configuration: Configuration, pointed: bool) -> None:
        """Hear of a configuration, no older than ours, in which this copy is still the primary."""
        if configuration.epoch > self.configuration.epoch:
            before = self.configuration.standby
            self.configuration, self._proposal, self.offer = configuration, None, None
            for link in self.links.values():
                link.required = link.named = link.member == configuration.standby
            if configuration.standby != before and self.arrival.announced:
                self._context.emit(StandbyChanged(self.standby))
        if pointed:
            self.arrival.pointed()
        if self.move is not None:
            self.move.allowed, self.move.waited = True, 0

    def step_down(self, configuration: Configuration) -> None:
        """Let go of every follower that ``configuration`` does not name."""
        self.configuration = configuration
        self.arrival.report_gap()
        for link in list(self.links.values()):
            if not configuration.names(link.member):
                self._dismiss(link)

    def stop_copies(self) -> None:
        for link in self.links.values():
            if link.copying:
                self._context.emit(StopCopy(link.member.copy))

    def fail_move(self, why: str, *, full: bool = False) -> None:
        if self.move is not None:
            self._context.emit(HandoverFailed(self.move.target, why, full))
            self.move = None

    def advance(self, now: float) -> None:
        ticking = now >= self._tick_at
        if ticking:
            self._tick_at = next_tick(now)
            self._tick()
        self._reconfigure(now)
        self._commit(now)
        for link in self.links.values():
            link.pump(self.replica, self.configuration.epoch, now, at_once=ticking and link.tick())

    def _commit(self, now: float) -> None:
        replica = self.replica
        safe = min([replica.end, *(link.acked for link in self.links.values() if link.required)])
        if applied := replica.apply_to(safe):
            waiting_since = min(request.sent_at for request, _ in applied)
            gap = max(0.0, now - max(replica.applied_at, waiting_since))
            replica.applied_at = now
            for request, reply in applied:
                waited = now - self._arrivals.popleft()
                if reply is not None:
                    self._context.emit(Answer(request.node, reply, waited))
            self.arrival.applied(gap)
            if self.move is not None:
                self.move.longest_gap = max(self.move.longest_gap, gap)
        replica.forget_before(min([replica.commit, *(link.acked for link in self.links.values())]))

    def _tick(self) -> None:
        self.arrival.tick()
        for link in self.links.values():
            if not link.copying:
                link.detector.tick(self.replica.store)
        if (move := self.move) is not None and move.booking is not None and move is not self.offer:
            move.booking.unanswered += 1
            self._context.send(move.target, move.booking.request)
            if move.booking.unanswered > PATIENCE:
                self.fail_move("the target does not answer")
        move = self.move
        if move is not None and (not move.allowed or self._proposal is not None):
            move.waited += 1
            if move.waited > MISSED_REPLIES:
                self.fail_move("the controller does not answer")
            elif self._proposal is None:
                self._context.emit(Ask(Question()))
        if self._proposal is not None:
            self._propose(self._proposal.primary, self._proposal.standby)

    def _reconfigure(self, now: float) -> None:
        """Take the next step towards the wanted configuration: one proposal at a time."""
        for link in list(self.links.values()):
            if link.detector.lost:
                self._give_up_on(link, "the target does not answer", now)
            elif self.replica.end - link.acked > MAX_LAG:
                self._give_up_on(link, "the target cannot keep up with the requests", now)

        me, standby = self.replica.member, self.configuration.standby
        if standby is not None and self.links[standby.node].detector.lost:
            standby = None
        if self._proposal is not None:
            if self._proposal.primary != me and self.move is not self.offer:
                # A proposal cannot be taken back, only beaten to its epoch.
                self._propose(me, standby)
            return

        move = self.move if self.move is not None and self.move.may_begin else None
        wanted = move.target if move is not None else self._choose_standby(now)
        for link in list(self.links.values()):
            if not link.named and link.member.node != wanted:
                self._dismiss(link)

        if standby != self.configuration.standby:
            self._propose(me, None)
        elif wanted is None:
            if standby is not None and not self._context.keeps_standby and self.arrival.announced:
                self._propose(me, None)
        elif move is not None:
            self._advance_move(move)
        elif wanted != self.standby and self._bring_in(wanted) == "in_sync":
            self._propose(me, self.links[wanted].member)

    def _advance_move(self, move: Move) -> None:
        step = self._bring_in(move.target)
        booking = move.booking
        booked = booking is None or booking.covers(self.links[move.target].member.copy)
        if step != move.step:
            move.step = step
            self._context.emit(Progress(step))
            if booking is not None and not booked and step != "copying":
                self._context.send(move.target, booking.request)
        if not booked:
            return
        if step == "in_sync" and self._context.attaches and not move.prepared:
            # Before the proposal, which cannot be taken back if the service fails to move.
            if move.prepared is None:
                move.prepared = False
                self._context.emit(Prepare(move.target))
        elif step == "in_sync":
            self.offer = move
            self._propose(self.links[move.target].member, self.replica.member)
            self._context.emit(Progress("proposed"))

    def _choose_standby(self, now: float) -> int | None:
        if not self._context.keeps_standby:
            return None
        if self.standby is not None and (self.move is not None or not self.arrival.announced):
            return self.standby
        for node in self.preferred:
            if node != self._context.node:
                return node
        if self.standby is not None:
            return self.standby
        if self._recruit is None:
            # The one that failed longest ago comes first, so that dead ones cannot hide the rest.
            nodes = [node for node in self._context.candidates() if node != self._context.node]
            best = min(nodes, key=lambda node: self._shunned.get(node, 0.0), default=None)
            if best is not None and self._shunned.get(best, 0.0) <= now:
                self._recruit = best
        return self._recruit

    def _bring_in(self, node: int) -> Step:
        """Work towards ``node`` holding every acknowledged write, and say how far that is."""
        replica = self.replica
        link = self.links.get(node)
        if link is None:
            self._copies += 1
            member = Member(node, (self.configuration.epoch, self._copies))
            link = self.links[node] = Link(self._context, member, replica.commit)
            link.copying = True
            link.detector.heard(FIRST_RTT)
            contents, bulk = replica.store.snapshot()
            snapshot = Snapshot(self._context.node, member.copy, replica.commit, contents, bulk)
            self._context.emit(StartCopy(node, snapshot))
        if link.copying:
            return "copying"
        # Waiting for a follower any sooner would make clients wait for its whole backlog.
        if link.heard and link.sent >= replica.commit:
            link.required = True
        return "in_sync" if link.required and link.acked >= replica.commit else "copied"

    def _propose(self, primary: Member, standby: Member | None) -> None:
        self._proposal = Configuration(self.configuration.epoch + 1, primary, standby)
        for link in self.links.values():
            link.named |= self._proposal.names(link.member)
        self._context.emit(Ask(Question(self._proposal, by=self.replica.member)))

    def _give_up_on(self, link: Link, why: str, now: float) -> None:
        node = link.member.node
        self._shunned[node] = now + SHUN_FOR
        self.preferred = [other for other in self.preferred if other != node]
        if self._recruit == node:
            self._recruit = None
        if self.move is not None and self.move.target == node:
            self.fail_move(why)
        if not link.named:
            self._dismiss(link)

    def _dismiss(self, link: Link) -> None:
        del self.links[link.member.node]
        if link.copying:
            self._context.emit(StopCopy(link.member.copy))
        self._context.send(link.member.node, Notice(self.configuration, link.member.copy))
