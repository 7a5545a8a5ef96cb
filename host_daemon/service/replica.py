"""One copy of the store, with the end of the log that leads to it."""

from host_daemon.service.messages import Member
from host_daemon.service.store import Store
from traffic_gen.requests import Reply, Request


class Replica:
    """The store has had the first ``commit`` entries applied; the log runs on to ``end``.

    A log only ever grows. A copy that could disagree with a new host is thrown away whole.
    """

    def __init__(self, member: Member, store: Store, index: int = 0) -> None:
        self.member = member
        self.store = store
        self.commit = index
        self.applied_at = 0.0
        """When a host last applied a request. Only the measurement of the gap reads this."""
        self._start = index
        self._log: list[Request] = []

    @property
    def end(self) -> int:
        return self._start + len(self._log)

    def entries(self, first: int, stop: int) -> list[Request]:
        assert first >= self._start, "these entries were forgotten"
        return self._log[first - self._start : stop - self._start]

    def append(self, request: Request) -> None:
        self._log.append(request)

    def extend(self, first: int, entries: list[Request]) -> bool:
        """Add those of ``entries`` that are new. False if they would leave a hole."""
        if first > self.end:
            return False
        self._log += entries[self.end - first :]
        return True

    def apply_to(self, index: int) -> list[tuple[Request, Reply | None]]:
        entries = self.entries(self.commit, max(index, self.commit))
        self.commit += len(entries)
        return [(request, self.store.apply(request)) for request in entries]

    def forget_before(self, index: int) -> None:
        del self._log[: index - self._start]
        self._start = index
