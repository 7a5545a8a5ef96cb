"""Snapshots over real TCP, on loopback."""

import asyncio
import os
import socket

import pytest

from host_daemon.service import transfer
from host_daemon.service.messages import Snapshot
from host_daemon.service.store import Store
from host_daemon.service.transfer import TransferError, receive_snapshot, send_snapshot

pytestmark = pytest.mark.packets

STORE = Store.create(1_000_000)
SNAPSHOT = Snapshot(3, (5, 1), 42, STORE.snapshot()[0], STORE.bulk)


async def send_to(receiver, snapshot=SNAPSHOT):
    """Returns the bytes sent and what ``receiver(connection)`` gave."""
    loop, sizes = asyncio.get_running_loop(), []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)

        async def serve():
            connection, _ = await loop.sock_accept(server)
            with connection:
                return await receiver(connection)

        sending = send_snapshot(server.getsockname(), snapshot, sizes.append)
        _, received = await asyncio.gather(sending, serve())
    return sum(sizes), received


def on_the_wire():
    small = Snapshot(3, (5, 1), 42, STORE.snapshot()[0], (b"x" * 100,))

    async def record(connection):
        loop, data = asyncio.get_running_loop(), b""
        while len(data.partition(small.bulk[0])[2]) < 32:
            data += await loop.sock_recv(connection, 4096)
        connection.send(b"\x01")
        return data

    return asyncio.run(send_to(record, small))[1]


def receive(data):
    taken = []
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(data)
        theirs.shutdown(socket.SHUT_WR)
        ours.setblocking(False)
        asyncio.run(receive_snapshot(ours, 3, taken.append))
    return taken


def test_a_snapshot_arrives_whole_while_the_loop_does_other_work():
    taken, turns = [], 0

    async def main():
        nonlocal turns
        copy = asyncio.ensure_future(
            send_to(lambda c: receive_snapshot(c, 3, lambda s: taken.append(s) or True))
        )
        while not copy.done():
            turns += 1
            await asyncio.sleep(0)
        return copy.result()[0]

    assert 1_000_000 < asyncio.run(main()) < 1_001_000
    assert taken == [SNAPSHOT]
    assert turns > len(SNAPSHOT.bulk)


def test_no_damaged_or_cut_snapshot_is_taken():
    data = on_the_wire()
    assert len(receive(data)) == 1
    damaged = [data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :] for i in range(len(data))]
    for bad in [*damaged, *(data[:i] for i in range(0, len(data), 7)), os.urandom(200)]:
        with pytest.raises(TransferError):
            receive(bad)


def test_the_sender_learns_of_a_refusal():
    with pytest.raises(TransferError, match="did not take it"):
        asyncio.run(send_to(lambda c: receive_snapshot(c, 3, lambda s: False)))


def test_the_sender_gives_up_on_a_receiver_that_stalls(monkeypatch):
    monkeypatch.setattr(transfer, "STALL_TIMEOUT", 0.05)
    with pytest.raises(TransferError, match="nothing moved"):
        asyncio.run(send_to(lambda connection: asyncio.Event().wait()))
