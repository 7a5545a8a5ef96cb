"""The key-value store: the same requests in the same order give the same contents."""

import copy
import os

import msgspec

from host_daemon.service.messages import BLOCK_BYTES
from traffic_gen.requests import MODULUS, Ledger, Reply, Request, StoreSummary, decode_request
from traffic_gen.wire import MALFORMED, encode


class Session(msgspec.Struct, array_like=True):
    """The answers that one client may still ask for again: never more than its window."""

    node: int
    floor: int = 0
    answers: dict[int, tuple[int, int]] = {}
    """The value and the counter, by request number."""

    def forget_below(self, floor: int) -> None:
        if floor - self.floor > len(self.answers):
            self.answers = {n: answer for n, answer in self.answers.items() if n >= floor}
        else:
            for number in range(self.floor, floor):
                self.answers.pop(number, None)
        self.floor = max(self.floor, floor)


class Contents(msgspec.Struct):
    counter: int = 0
    values: dict[str, int] = {}
    sessions: dict[int, Session] = {}
    ledgers: dict[int, Ledger] = {}


class Store:
    """Values that requests change, and ``bulk``: blocks that give the state its chosen size."""

    def __init__(self, contents: Contents, bulk: tuple[bytes, ...]) -> None:
        self._contents = contents
        self.bulk = bulk

    @classmethod
    def create(cls, state_bytes: int) -> "Store":
        starts = range(0, state_bytes, BLOCK_BYTES)
        # Each block is another stretch of the same noise, which is quick to make and to tell apart.
        noise = os.urandom(BLOCK_BYTES + len(starts))
        bulk = (noise[n : n + min(BLOCK_BYTES, state_bytes - s)] for n, s in enumerate(starts))
        return cls(Contents(), tuple(bulk))

    @classmethod
    def restore(cls, contents: bytes, bulk: tuple[bytes, ...]) -> "Store":
        return cls(msgspec.msgpack.decode(contents, type=Contents), bulk)

    def snapshot(self) -> tuple[bytes, tuple[bytes, ...]]:
        return encode(self._contents), self.bulk

    def apply(self, data: bytes) -> bytes | None:
        try:
            reply = self.execute(decode_request(data))
        except MALFORMED:  # from a peer; every copy passes it over alike
            return None
        return None if reply is None else encode(reply)

    def execute(self, request: Request) -> Reply | None:
        """Apply a request, or repeat its answer. ``None`` if its client already has that."""
        session = self._contents.sessions.get(request.client)
        if session is None:
            session = self._contents.sessions[request.client] = Session(request.node)
            self._contents.ledgers[request.client] = Ledger()
        session.forget_below(request.floor)
        if request.number < session.floor:
            return None
        if request.number not in session.answers:
            session.answers[request.number] = self._write(request)
        value, counter = session.answers[request.number]
        return Reply(request.client, request.number, value, counter, request.resent_at)

    def _write(self, request: Request) -> tuple[int, int]:
        contents = self._contents
        value = (contents.values.get(request.key, 0) + request.amount) % MODULUS
        contents.values[request.key] = value
        contents.counter += 1
        contents.ledgers[request.client].enter(request.number)
        return value, contents.counter

    def client_nodes(self) -> set[int]:
        return {session.node for session in self._contents.sessions.values()}

    def summary(self) -> StoreSummary:
        return StoreSummary(
            counter=self._contents.counter,
            values=dict(self._contents.values),
            ledgers=copy.deepcopy(self._contents.ledgers),
            state_bytes=sum(map(len, self.bulk)),
        )
