"""The service's protocol at one node, with no I/O and no clock.

Feed a ``Machine`` what happened, call ``advance`` and carry out the effects in order. Call
``advance`` again at ``deadline``. Every change of role is in this file:

========  =================================================  ========
from      on                                                 to
========  =================================================  ========
idle      ``create``                                         founder
founder   its first configuration is granted                 primary
any       a snapshot newer than any copy it has had          follower
primary   its proposal to hand over is granted               follower
primary   a configuration that does not name it              idle
follower  its primary yields, and it has the whole log       primary
follower  its claim to a lost primary's place is granted     primary
follower  dismissal, or another primary that has not got it  idle
========  =================================================  ========
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from host_daemon.service.arrival import Arrival
from host_daemon.service.booking import Desk
from host_daemon.service.effects import (
    Ask,
    Context,
    Effect,
    HandoverFailed,
    Hosting,
    Progress,
    Released,
)
from host_daemon.service.failure_detector import TICK, FailureDetector
from host_daemon.service.follower import Follower
from host_daemon.service.messages import (
    MAX_SEARCH_STATE,
    Ack,
    Append,
    Book,
    Booked,
    Configuration,
    ControllerReply,
    CopyId,
    Gone,
    LogEntry,
    Member,
    Message,
    NoSlot,
    Notice,
    Poll,
    Present,
    Question,
    Relay,
    Snapshot,
    Unbook,
    Yield,
)
from host_daemon.service.primary import Move, Primary
from host_daemon.service.replica import Replica, Replicated
from host_daemon.slots import Seat

MAX_RELAYS = 4
MAX_PREFERRED = 16


@dataclass
class Founder:
    """Has a new store, and waits for the Ryu app to grant it the first epoch."""

    context: Context
    replica: Replica
    configuration: Configuration
    standbys: Sequence[int]
    deadline: float = 0.0

    def advance(self, now: float) -> None:
        if now >= self.deadline:
            self.deadline = now + TICK
            self.context.emit(Ask(Question(self.configuration)))


class Machine:
    def __init__(self, context: Context, seat: Seat | None = None) -> None:
        """With a ``seat``, nodes have a limit on slots, and a hand-over books one."""
        self._desk = None if seat is None else Desk(context, seat)
        self.role: Founder | Primary | Follower | None = None
        self._context = context
        self._newest_copy: CopyId = (0, 0)
        self._known: Configuration | None = None
        """The newest configuration heard of, which tells an idle node where to relay."""
        self._ask_at = 0.0

    @property
    def deadline(self) -> float:
        due = math.inf if self.role is None else self.role.deadline
        return due if self._desk is None else min(due, self._desk.deadline)

    @property
    def primary(self) -> Primary | None:
        return self.role if isinstance(self.role, Primary) else None

    def advance(self, now: float) -> list[Effect]:
        if self.role is not None:
            self.role.advance(now)
        if self._desk is not None:
            move = None if self.primary is None else self.primary.move
            hosted = isinstance(self.role, Primary | Founder)
            self._desk.advance(now, self._followed(), hosted, None if move is None else move.target)
        effects, self._context.effects = self._context.effects, []
        return effects

    # What the node's own daemon asks for.

    def create(self, epoch: int, store: Replicated, standbys: Sequence[int]) -> None:
        """Become the first primary. ``epoch`` must exceed all that the Ryu app has granted."""
        me = Member(self._context.node, (epoch, 0))
        self._newest_copy = me.copy
        first = Configuration(epoch, me, None)
        self.role = Founder(self._context, Replica(me, store), first, standbys[:MAX_PREFERRED])

    def hand_over(
        self, target: int, standbys: Sequence[int], search_state: bytes, partner: int | None = None
    ) -> None:
        """Move the service, which ends in ``Released`` or ``HandoverFailed``.

        The target is given ``search_state``, and takes the first of ``standbys`` that answers.
        With ``partner``, that service at the target is to take this one's place.
        """
        if len(search_state) > MAX_SEARCH_STATE:
            raise ValueError(
                f"a hand-over carries at most {MAX_SEARCH_STATE} bytes of search state"
            )
        if not isinstance(self.role, Primary):
            why = "this node does not have the service"
        elif target == self._context.node:
            why = "the target has the service already"
        elif self.role.move is not None:
            why = "another hand-over is under way"
        else:
            move = Move(target, list(standbys[:MAX_PREFERRED]), search_state)
            self.role.hand_over(move)
            if self._desk is not None:
                self.role.book(move, partner, agreed=self._desk.seat.set_out(target))
            return
        self._context.emit(HandoverFailed(target, why))

    def prefer_standbys(self, nodes: Sequence[int]) -> None:
        if isinstance(self.role, Primary):
            self.role.preferred = list(nodes[:MAX_PREFERRED])

    def prepared(self, target: int, error: str | None) -> None:
        if isinstance(self.role, Primary):
            self.role.prepared(target, error)

    def attached(self, epoch: int) -> None:
        if isinstance(self.role, Primary) and self.role.arrival.epoch == epoch:
            self.role.arrival.attached()

    def copy_ended(self, copy: CopyId, error: str | None, now: float) -> None:
        if isinstance(self.role, Primary):
            self.role.copy_ended(copy, error, now)

    # What arrives from the network.

    def on_request(self, request: LogEntry, now: float, hops: int = 0, via: int = -1) -> None:
        role = self.role
        if isinstance(role, Primary):
            role.accept(request, now)
            return
        if isinstance(role, Follower):
            if via == role.primary:
                role.early.append(request)
                return
            primary: int | None = role.primary
        else:
            primary = None if self._known is None else self._known.primary.node
            if role is None and now >= self._ask_at:
                self._ask_at = now + TICK
                self._context.emit(Ask(Question()))
        if primary is None or primary == self._context.node or hops >= MAX_RELAYS:
            self._context.ignored["no_host"] += 1
        else:
            self._context.send(primary, Relay(request, hops + 1))

    def on_snapshot(self, snapshot: Snapshot, now: float) -> bool:
        """Follow the sender. Copies are numbered so that a newer one proves the older unneeded."""
        if snapshot.copy <= self._newest_copy:
            self._context.ignored["stale"] += 1
            return False
        store = self._context.restore(snapshot.contents, snapshot.bulk)
        self._leave()
        self._newest_copy = snapshot.copy
        replica = Replica(Member(self._context.node, snapshot.copy), store, snapshot.index)
        self.role = Follower(self._context, replica, snapshot.primary, snapshot.copy[0], now)
        self.role.acknowledge()
        return True

    def on_controller_reply(self, reply: ControllerReply, now: float) -> None:
        if reply.configuration is not None:
            self._learn(reply.configuration, now, pointed=reply.pointed)

    def on_message(self, sender: int, message: Message, now: float) -> None:
        current = True
        match message:
            case Append():
                current = self._on_append(sender, message)
            case Ack():
                current = self._on_ack(sender, message, now)
            case Relay():
                self.on_request(message.request, now, message.hops, sender)
            case Yield():
                current = self._on_yield(sender, message, now)
            case Notice():
                self._on_notice(message, now)
            case Gone():
                current = self._on_gone(sender, message)
            case Book() if self._desk is not None:
                current = self._desk.on_book(sender, message, self._followed(), now)
            case Unbook() if self._desk is not None:
                current = self._desk.on_unbook(message)
            case Booked() | NoSlot() if self.primary is not None:
                self.primary.on_booking(sender, message)
            case Poll():
                self._context.send(sender, Present())
            case Present():
                for detector in self._detectors():
                    detector.witnessed(sender)
        if not current:
            self._context.ignored["stale"] += 1

    def on_refused(self, node: int, message: Message) -> None:
        """ICMP says that no daemon listened at ``node`` for ``message``."""
        if isinstance(message, Append | Ack):
            self._on_gone(node, Gone(message.copy))
        elif isinstance(message, Book) and (primary := self.primary) is not None:
            primary.on_absent(node, message)

    def on_unreachable(self, node: int) -> None:
        """ICMP says that there is no way to ``node``."""
        for detector in self._detectors():
            detector.unreachable |= detector.peer == node

    def _following(self, primary: int, copy: CopyId) -> Follower | None:
        role = self.role
        if isinstance(role, Follower) and (role.primary, role.replica.member.copy) == (
            primary,
            copy,
        ):
            return role
        return None

    def _followed(self) -> tuple[int, CopyId] | None:
        role = self.role
        return (role.primary, role.replica.member.copy) if isinstance(role, Follower) else None

    def _detectors(self) -> list[FailureDetector]:
        if isinstance(self.role, Primary):
            return [link.detector for link in self.role.links.values()]
        return [self.role.detector] if isinstance(self.role, Follower) else []

    def _on_append(self, sender: int, append: Append) -> bool:
        if follower := self._following(sender, append.copy):
            return follower.on_append(append)
        if isinstance(self.role, Primary):
            self._context.send(sender, Notice(self.role.configuration))
        elif self.role is None:
            self._context.send(sender, Gone(append.copy))
        return False

    def _on_ack(self, sender: int, ack: Ack, now: float) -> bool:
        role = self.role
        if role is None:
            self._context.send(sender, Gone(ack.copy))
        elif isinstance(role, Primary):
            link = role.link_to(sender, ack.copy)
            if link is None:
                self._context.send(sender, Notice(role.configuration, ack.copy))
            elif ack.end <= role.replica.end:
                link.on_ack(ack, now)
                return True
        elif isinstance(role, Follower) and sender == role.primary and ack.end <= role.replica.end:
            return role.on_ack(ack, now)
        return False

    def _on_gone(self, sender: int, gone: Gone) -> bool:
        if follower := self._following(sender, gone.copy):
            follower.detector.gone = True
        elif isinstance(self.role, Primary) and (link := self.role.link_to(sender, gone.copy)):
            link.detector.gone = True
        else:
            return False
        return True

    def _on_notice(self, notice: Notice, now: float) -> None:
        self._learn(notice.configuration, now)
        role, copy = self.role, notice.dismissed
        # A primary from before the copy was made knows nothing of it, and has no say.
        if (
            isinstance(role, Follower)
            and role.replica.member.copy == copy
            and notice.configuration.epoch >= role.replica.member.copy[0]
        ):
            self._leave()

    def _on_yield(self, sender: int, message: Yield, now: float) -> bool:
        configuration = message.configuration
        follower = self._following(sender, configuration.primary.copy)
        if follower is None or configuration.epoch < follower.epoch:
            return False
        replica = follower.replica
        if replica.end != message.end:
            follower.acknowledge(missed=True)
            return True
        replica.apply_to(message.commit)
        replica.applied_at = message.applied_at
        hosting = Hosting(configuration.epoch, "move", message.search_state)
        arrival = Arrival(self._context, hosting, message.longest_gap)
        self._serve(follower, configuration, arrival, message.standbys, now)
        return True

    def _learn(self, configuration: Configuration, now: float, *, pointed: bool = False) -> None:
        if self._known is None or configuration.epoch > self._known.epoch:
            self._known = configuration
        role = self.role
        if isinstance(role, Founder):
            if configuration == role.configuration:
                arrival = Arrival(self._context, Hosting(configuration.epoch, "start", b""))
                self.role = Primary(
                    self._context, role.replica, configuration, arrival, role.standbys, now
                )
        elif isinstance(role, Primary):
            self._learn_as_primary(role, configuration, pointed, now)
        elif isinstance(role, Follower):
            self._learn_as_follower(role, configuration, now)

    def _learn_as_primary(
        self, primary: Primary, configuration: Configuration, pointed: bool, now: float
    ) -> None:
        me = primary.replica.member
        if configuration.epoch < primary.configuration.epoch:
            self._context.ignored["stale"] += 1
        elif not primary.could_follow(configuration):
            self._context.ignored["malformed"] += 1
        elif configuration.primary == me:
            primary.on_configuration(configuration, pointed)
        elif configuration.standby == me:
            self._yield(primary, configuration, now)
        else:
            primary.step_down(configuration)
            self._leave()

    def _learn_as_follower(
        self, follower: Follower, configuration: Configuration, now: float
    ) -> None:
        me, newer = follower.replica.member, configuration.epoch > follower.epoch
        if newer and configuration.primary == me and configuration.standby is None:
            arrival = Arrival(self._context, Hosting(configuration.epoch, "takeover", b""))
            self._serve(follower, configuration, arrival, [], now)
        elif (
            newer and not configuration.names(me) and configuration.primary.node != follower.primary
        ):
            self._leave()
        else:
            follower.on_configuration(configuration)

    def _serve(
        self,
        follower: Follower,
        configuration: Configuration,
        arrival: Arrival,
        standbys: Sequence[int],
        now: float,
    ) -> None:
        self.role = Primary(
            self._context, follower.replica, configuration, arrival, standbys, now, follower.rtt
        )
        for request in follower.early:
            self.role.accept(request, now)

    def _yield(self, primary: Primary, configuration: Configuration, now: float) -> None:
        move, replica, link = (
            primary.offer,
            primary.replica,
            primary.links[configuration.primary.node],
        )
        assert move is not None
        if primary.move is not move:
            primary.fail_move("an earlier hand-over went through after all")
        self._context.emit(Progress("granted"))
        message = Yield(
            configuration,
            replica.end,
            replica.commit,
            move.standbys,
            move.search_state,
            replica.applied_at,
            move.longest_gap,
        )
        self.role = Follower(
            self._context, replica, link.member.node, configuration.epoch, now, link.rtt
        )
        self.role.yield_to(link, message, now)
        self._context.emit(Progress("yielded"))
        primary.step_down(configuration)
        self._context.emit(Released())

    def _leave(self) -> None:
        """Throw the copy away."""
        if isinstance(self.role, Primary):
            self.role.stop_copies()
            self.role.fail_move("another node has taken the service over")
            self._context.emit(Released())
        self.role = None
