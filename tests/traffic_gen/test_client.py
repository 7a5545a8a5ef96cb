"""The client on real sockets, against a stand-in service in a network namespace of its own."""

import asyncio
import socket
import statistics
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from typing import NamedTuple

import pytest

from cdsma import addresses
from host_daemon import linux
from host_daemon.service.store import Store
from traffic_gen.audit import audit
from traffic_gen.client import (
    LONGEST_TIMEOUT,
    RETRY_MARK,
    SHORTEST_TIMEOUT,
    Client,
    Timeout,
)
from traffic_gen.client_sockets import BAR, BATCH, ClientSockets, Rhythm, beats_for
from traffic_gen.requests import Reply, Request, decode_request
from traffic_gen.wire import encode

CLIENT = addresses.host_address(0), addresses.REPLY_PORT


class Seen(NamedTuple):
    request: Request
    port: int
    mark: int


class StandIn:
    def __init__(self):
        self.seen = []
        self.answers = lambda request: True
        self.store = Store.create(0)
        self.sock = socket.socket(type=socket.SOCK_DGRAM)
        self.sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self.sock.bind((addresses.SERVICE_ADDRESS, addresses.SERVICE_PORT))
        asyncio.get_running_loop().add_reader(self.sock, self._read)

    def _read(self):
        data, [(_, _, tos)], _, (_, port) = self.sock.recvmsg(2000, 64)
        request = decode_request(data)
        self.seen.append(Seen(request, port, tos[0] >> 2))
        if self.answers(request) and (reply := self.store.execute(request)):
            self.sock.sendto(encode(reply), CLIENT)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


@pytest.fixture
def play():
    """Run ``scene(client, service)`` in a thread that has a namespace to itself."""

    async def stage(scene, options):
        client, service = Client(ClientSockets(0, Rhythm()), seed=1, **options), StandIn()
        await asyncio.wait_for(scene(client, service), 60)
        await client.drain(30)
        assert audit([client.record()], service.store.summary()).problems == []

    def isolated(scene, options):
        linux.unshare(linux.CLONE_NEWNET)
        commands = [f"address add {a} dev lo" for a in (CLIENT[0], addresses.SERVICE_ADDRESS)]
        script = "\n".join(["link set lo up", *commands])
        subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=True)
        asyncio.run(stage(scene, options))

    with ThreadPoolExecutor(1) as thread:
        yield lambda scene, **options: thread.submit(isolated, scene, options).result()


@pytest.mark.packets
def test_each_packet_has_a_new_port_and_only_first_transmissions_are_marked(play):
    async def scene(client, service):
        client.set_mark(5)
        await client.first_answer()
        assert {seen.mark for seen in service.seen} == {0}
        service.seen.clear()
        service.answers = lambda request: request.number % 10 or request.resent_at
        client.set_rate(500)
        await until(lambda: client.counters().sent > 100)
        await client.drain(30)

        counters = client.counters()
        assert counters.answered == counters.sent == len(client.take_latencies())
        assert counters.retries >= 10
        await until(lambda: len(service.seen) == counters.sent - 1 + counters.retries)
        assert len({seen.port for seen in service.seen}) == len(service.seen)
        marked = [seen.request.number for seen in service.seen if seen.mark == 5]
        assert marked == list(range(1, counters.sent))
        assert {seen.mark for seen in service.seen} == {5, RETRY_MARK}

    play(scene)


@pytest.mark.packets
def test_requests_take_turns_on_long_lived_flows_and_a_retry_keeps_its_flow(play):
    async def scene(client, service):
        service.answers = lambda request: request.number % 10 or request.resent_at
        client.set_rate(500)
        await until(lambda: client.counters().sent > 60)
        await client.drain(30)
        assert len({seen.port for seen in service.seen}) == 3
        assert len({(seen.request.number % 3, seen.port) for seen in service.seen}) == 3
        assert 6 <= client.counters().delayed <= client.counters().sent

    play(scene, flows=3)


@pytest.mark.packets
@pytest.mark.parametrize(("poisson", "variance"), [(False, 0), (True, 4)])
def test_a_poisson_count_varies_as_much_as_its_mean(play, poisson, variance):
    async def scene(client, service):
        client.set_rate(2**-20)  # so slowly that only bursts send
        totals = [0]
        for _ in range(400):
            await client.burst(4 * 2**20, 1)
            totals.append(client.counters().sent)
        counts = [after - before for before, after in pairwise(totals)]
        assert statistics.mean(counts) == pytest.approx(4, rel=0.1)
        assert statistics.variance(counts) == pytest.approx(variance, rel=0.25)

    play(scene, poisson=poisson)


@pytest.mark.packets
def test_a_slow_burst_does_not_hold_back_the_requests_that_fall_due_meanwhile(play):
    async def scene(client, service):
        client.burst_turns = 1
        service.answers = lambda request: request.number >= 50
        client.set_rate(20)
        await asyncio.wait([burst := asyncio.ensure_future(client.burst(2.5, 1))], timeout=0)
        await until(lambda: client.counters().answered >= 5)
        service.answers = lambda request: True
        await burst

    play(scene)


@pytest.mark.packets
def test_poisson_arrivals_come_in_clumps(play):
    async def scene(client, service):
        client.set_rate(5 / BAR)  # evenly, that is five in each bar
        await until(lambda: len(service.seen) > 120)
        bars = Counter(round(seen.request.sent_at / BAR) for seen in service.seen)
        assert statistics.variance(list(bars.values())[1:-1]) > 1

    play(scene, poisson=True)


@pytest.mark.packets
def test_it_never_runs_ahead_of_its_rate_and_catches_up_after_a_stall(play):
    async def scene(client, service):
        began = time.monotonic()
        client.set_rate(400)
        time.sleep(0.2)
        assert client.counters().sent == 0
        assert client.counters().due >= 78
        await until(lambda: client.counters().due - client.counters().sent < 5)
        assert 74 <= client.counters().sent <= 400 * (time.monotonic() - began) + 1

    play(scene)


@pytest.mark.packets
@pytest.mark.parametrize("hindrance", ["outage before", "stall before", "stall at the end"])
def test_a_window_marks_the_requests_that_fall_due_in_it(play, hindrance):
    async def scene(client, service):
        client.set_rate(100)
        if hindrance == "outage before":
            service.answers = lambda request: False
            await until(lambda: client.counters().due > client.counters().sent + 40)
            service.answers = lambda request: True
        elif hindrance == "stall before":
            time.sleep(0.6)
        began = time.monotonic()
        client.set_mark(1, end := began + 1)
        least = 100 * (end - time.monotonic())
        if hindrance == "stall at the end":
            await until(lambda: time.monotonic() > end - 0.2)
            time.sleep(0.6)
        await until(lambda: time.monotonic() > end)
        await until(lambda: client.counters().due <= client.counters().sent)
        await client.drain(30)
        assert least - 2 <= sum(seen.mark == 1 for seen in service.seen) <= 101

    play(scene)


@pytest.mark.packets
def test_a_client_that_stays_behind_marks_all_that_it_sends(play):
    async def scene(client, service):
        service.answers = lambda request: False
        client.set_rate(100)
        await until(lambda: client.counters().due > client.counters().sent + 40)
        client.set_mark(1)
        held = client.counters().sent
        await until(lambda: client.counters().due > held + 60)
        answered = set()

        def only_five(request):
            if len(answered) < 5:
                answered.add(request.number)
            return request.number in answered

        service.answers = only_five
        await until(lambda: any(seen.request.number == held + 4 for seen in service.seen))
        assert sum(seen.mark == 1 for seen in service.seen) == 5
        service.answers = lambda request: True

    play(scene)


@pytest.mark.packets
def test_in_an_outage_it_holds_back_and_probes_and_then_loses_nothing(play):
    async def scene(client, service):
        service.answers = lambda request: False
        began = time.monotonic()
        client.set_rate(200)
        await until(lambda: client.counters().retries >= 3)
        counters = client.counters()
        assert counters.retries <= (time.monotonic() - began) / SHORTEST_TIMEOUT
        assert counters.sent == counters.outstanding < 100 < counters.due
        service.answers = lambda request: True

    play(scene)


@pytest.mark.packets
def test_rubbish_and_other_clients_replies_answer_nothing(play):
    async def scene(client, service):
        service.answers = lambda request: False
        first = asyncio.ensure_future(client.first_answer())
        await until(lambda: service.seen)
        stranger = Reply(service.seen[0].request.client + 1, 0, 1, 1)
        for data in (b"", b"\xc1", encode(stranger)):
            service.sock.sendto(data, CLIENT)
        await client.drain(0.05)
        assert client.counters().answered == 0
        service.answers = lambda request: True
        await first

    play(scene)


@pytest.mark.packets
def test_a_reply_that_is_read_late_counts_from_when_it_came(play):
    async def scene(client, service):
        client.set_rate(20)
        await until(lambda: service.seen)
        answered = time.monotonic()
        time.sleep(0.2)
        sent_at, took = client.take_latencies()[0]
        assert sent_at < sent_at + took <= answered

    play(scene)


@pytest.mark.parametrize("total", [50, 400, 1000, 20_000])
def test_nodes_take_turns_and_no_request_waits_longer_than_a_bar_or_for_more_than_a_batch(total):
    beats = beats_for(total)
    rhythms = [Rhythm.of(node, 40, beats) for node in range(40)]
    assert len({round(rhythm.own_beat(1.001), 6) for rhythm in rhythms}) == beats
    for rhythm, rate, step in product(rhythms, (total / 100, total), range(50)):
        due = 1000 + step / 333
        wait = rhythm.sending_time(due, rate) - due
        assert -1e-9 <= wait <= min(BAR, BATCH / rate + BAR / beats) + 1e-9


def test_the_timeout_follows_the_round_trip_up_and_down():
    timeout = Timeout(0.1)
    for round_trip in (0.001, 2.0, 0.001):
        for _ in range(60):
            timeout.observe(round_trip)
        assert timeout.seconds == pytest.approx(SHORTEST_TIMEOUT + round_trip, abs=0.02)
    timeout.observe(1000)
    assert timeout.seconds == LONGEST_TIMEOUT


def test_answers_held_through_an_outage_do_not_put_off_the_next_retry():
    timeout = Timeout(0.1)
    timeout.answered(0.0, 0.001, 0.001)
    for held in range(8):
        timeout.answered(1.0 + held, 9.0, 0.0 if held else 8.0)
    assert timeout.seconds < 2 * SHORTEST_TIMEOUT
    timeout.answered(9.0, 12.0, 3.0)
    assert timeout.seconds > 3.0
