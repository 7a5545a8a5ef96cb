"""Both ends of booking a slot for a hand-over, where nodes have a limit.

The primary asks before it copies anything, and again each tick. It proposes the hand-over only
once the target has promised a slot to the very copy that the proposal names, so a promise cannot
be lost in a restart. A proposal may be granted long after it was made. So such a promise never
runs out: it stands until that copy serves or is gone, or its primary has called the move off.
"""

import math
from dataclasses import dataclass

from host_daemon.service.effects import Context
from host_daemon.service.failure_detector import TICK
from host_daemon.service.messages import Book, Booked, CopyId, NoSlot, Ticket, Unbook
from host_daemon.slots import Seat

PATIENCE = 30
"""Ticks for which a primary waits for an answer, and a target keeps a slot for a copy to come."""


@dataclass
class Booking:
    """The primary's end."""

    request: Book
    answer: Booked | None = None
    unanswered: int = 0

    def hear(self, answer: Booked) -> None:
        if answer.ticket == self.request.ticket:
            self.answer, self.unanswered = answer, 0

    def covers(self, copy: CopyId) -> bool:
        return self.answer is not None and self.answer.copy == copy


class Desk:
    """The target's end. ``following`` is this node's primary and its copy, if it is a follower."""

    def __init__(self, context: Context, seat: Seat) -> None:
        self.seat = seat
        self.deadline = math.inf
        self._context = context
        self._ticket: Ticket = (0, 0)
        self._host = 0
        self._copy: CopyId | None = None
        self._ticks_left = 0

    def on_book(
        self, host: int, book: Book, following: tuple[int, CopyId] | None, now: float
    ) -> bool:
        """Returns whether the message was current."""
        if book.ticket < self._ticket or self.seat.since:
            return False
        # A repeat may be from a move that has long been given up, and so displaces nobody.
        first = book.ticket > self._ticket and not book.agreed
        self._ticket, self._host = book.ticket, host
        if not self.seat.book(host, book.partner, may_displace=first):
            self._context.send(host, NoSlot(book.ticket))
            return True
        if following is not None and following[0] == host:
            self._copy = following[1]
        self._ticks_left, self.deadline = PATIENCE, now + TICK
        self._context.send(host, Booked(book.ticket, self._copy))
        return True

    def on_unbook(self, unbook: Unbook) -> bool:
        if current := unbook.ticket >= self._ticket:
            self._release()
        return current

    def advance(
        self, now: float, following: tuple[int, CopyId] | None, hosted: bool, going_to: int | None
    ) -> None:
        if following is None or following[1] != self._copy:
            self._copy = None
        if now >= self.deadline:
            self.deadline = now + TICK
            self._ticks_left -= self._copy is None
            # A primary that no longer wants the slot answers with Unbook.
            self._context.send(self._host, Booked(self._ticket, self._copy))
        if hosted or self._ticks_left <= 0:
            self._release()
        self.seat.follow(hosted=hosted, promised=self.deadline < math.inf, going_to=going_to)

    def _release(self) -> None:
        self._copy, self.deadline = None, math.inf
