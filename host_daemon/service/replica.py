"""One copy of the store, with the end of the log that leads to it."""

from typing import Protocol

from host_daemon.service.messages import LogEntry, Member


class Replicated(Protocol):
    """All that replication knows of a store: the same entries in order give the same state."""

    def apply(self, data: bytes) -> bytes | None:
        """The answer to the client, if it needs one."""

    def snapshot(self) -> tuple[bytes, tuple[bytes, ...]]:
        """Its contents, and bulk that never changes. ``Context.restore`` makes a copy of these."""

    def client_nodes(self) -> set[int]: ...


class Replica:
    """The store has had the first ``commit`` entries applied; the log runs on to ``end``.

    A log only ever grows. A copy that could disagree with a new primary is thrown away whole.
    """

    def __init__(self, member: Member, store: Replicated, index: int = 0) -> None:
        self.member = member
        self.store = store
        self.commit = index
        self.applied_at = 0.0
        """When a primary last applied an entry. Only the measurement of the gap reads this."""
        self._start = index
        self._log: list[LogEntry] = []

    @property
    def end(self) -> int:
        return self._start + len(self._log)

    def entries(self, first: int, stop: int) -> list[LogEntry]:
        assert first >= self._start, "these entries were forgotten"
        return self._log[first - self._start : stop - self._start]

    def append(self, entry: LogEntry) -> None:
        self._log.append(entry)

    def extend(self, first: int, entries: list[LogEntry]) -> bool:
        """Add those of ``entries`` that are new. False if they would leave a hole."""
        if first > self.end:
            return False
        self._log += entries[self.end - first :]
        return True

    def apply_to(self, index: int) -> list[tuple[LogEntry, bytes | None]]:
        entries = self.entries(self.commit, max(index, self.commit))
        self.commit += len(entries)
        return [(entry, self.store.apply(entry.data)) for entry in entries]

    def forget_before(self, index: int) -> None:
        del self._log[: index - self._start]
        self._start = index
