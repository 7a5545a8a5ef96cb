"""A policy's memory at the standby, so that it outlives a host that crashes.

A hand-over carries the memory itself. For a takeover, the host sends it to its standby whenever
either changes, and again until the standby has answered.
"""

import math

from host_daemon.messages import Keep, Kept, RoundId
from host_daemon.search.effects import Send
from host_daemon.search.outbox import Outbox


class Keeper:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._newest = Keep(RoundId(0, 0), b"")
        self._standby: int | None = None
        self.deadline = math.inf

    @property
    def memory(self) -> bytes:
        """The newest that this node has had, as the host or as a standby."""
        return self._newest.memory

    def remember(self, round_id: RoundId, memory: bytes) -> None:
        """As the host."""
        if memory != self.memory:
            self.deadline = 0.0
        if memory or self.memory:
            self._newest = Keep(round_id, memory)

    def standby_is(self, node: int | None) -> None:
        self._standby = node
        self.deadline = 0.0 if self.memory else math.inf

    def on_keep(self, sender: int, keep: Keep) -> None:
        if keep.round >= self._newest.round:
            self._newest = keep
            self._outbox.effects.append(Send(sender, Kept(keep.round)))

    def on_kept(self, sender: int, kept: Kept) -> None:
        if (sender, kept.round) == (self._standby, self._newest.round):
            self.deadline = math.inf

    def advance(self) -> None:
        outbox = self._outbox
        if self._standby is None:
            self.deadline = math.inf
        elif outbox.now >= self.deadline:
            outbox.effects.append(Send(self._standby, self._newest))
            self.deadline = outbox.now + (outbox.config.resend_s or 2 * outbox.config.timeout_s)
