"""Unmodified servers, moved by the real CRIU. It needs a CRIU that works on this kernel."""

import hashlib
import http.client
import itertools
import random
import shlex
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cdsma.addresses import IMAGE_PORT
from cdsma.errors import InputError
from testbed.lab import Lab, redis_demo
from testbed.lab.capture import Capture
from testbed.network import criu
from testbed.spec import actions
from tests.support import move_faults, service_address
from tests.support.plans import plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

TOUR = list(itertools.islice(itertools.cycle("5310241"), 20))
PYTHON = shlex.quote(sys.executable)


def redis(**settings):
    return plan_for(
        **{"migrate": "process", **settings}, service=redis_demo.command(), port=redis_demo.PORT
    )


class RedisClient:
    def __init__(self, lab, megabytes):
        self.data = redis_demo.fill(lab, megabytes)
        self.socket = redis_demo.connect(lab, "0")
        self.replies = self.socket.makefile("rb")
        self.count = 0

    def ask(self):
        self.socket.sendall(redis_demo.request(b"INCR", b"count"))
        self.count += 1

    def check(self):
        assert self.replies.readline() == b":%d\r\n" % self.count
        self.socket.sendall(redis_demo.request(b"MGET", *self.data))
        expected = redis_demo.request(*self.data.values())
        assert self.replies.read(len(expected)) == expected

    def close(self):
        self.replies.close()
        self.socket.close()


def test_redis_moves_twenty_times_under_load():
    with Lab(redis(topology="grid:2x3", start="0", routing="ecmp")) as lab:
        client = RedisClient(lab, 10)
        with redis_demo.Clients(lab, dict.fromkeys(lab.plan.graph, 50)) as clients:
            for node in TOUR:
                lab.apply(actions.Move(node))
                assert move_faults.servers(lab) == [node]
                goal = clients.answered + 30
                wait_until(lambda: clients.answered > goal)  # noqa: B023
        print(clients.verdict())
        client.ask()
        client.check()
        client.close()
        moves = lab.finish().process_moves
    print(moves[-1])
    assert [(move.target, move.error) for move in moves] == [(node, None) for node in TOUR]
    assert all(move.bytes > 10e6 > 2 * (move.bytes - move.precopy_bytes) for move in moves)


def test_http_server_moves_twenty_times_under_load(tmp_path):
    rng = random.Random(1)
    files = {"large": rng.randbytes(21 * 2**21), "small": rng.randbytes(200_000)}
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    command = f"{PYTHON} -m http.server --directory {shlex.quote(str(tmp_path))} 80"
    plan = plan_for("grid:2x3", start="0", service=command, port=80, migrate="process")
    done = threading.Event()

    def get(node, name):
        connection = http.client.HTTPConnection("service")
        connection.sock = redis_demo.connect(lab, node, 80)
        # Left to itself it can grow to 32 MB, and hold most of the download before the moves.
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**18)
        connection.request("GET", f"/{name}")
        return connection.getresponse()

    def fetch_small_files(node):
        for count in range(20_000):
            with get(node, "small") as answer:
                assert answer.read() == files["small"]
            if done.wait(0.02):
                return count
        return None

    with Lab(plan) as lab, ThreadPoolExecutor() as pool:
        others = [pool.submit(fetch_small_files, node) for node in "15"]
        try:
            # The server has written and closed this one long before its client reads it.
            with get("3", "large") as download, get("4", "small") as unread:
                digest = hashlib.sha256()
                for node in TOUR:
                    digest.update(download.read(2**21))
                    lab.apply(actions.Move(node))
                digest.update(download.read())
                assert unread.read() == files["small"]
        finally:
            done.set()
        counts = [other.result() for other in others]
        moves = lab.finish().process_moves
    print(counts, "small files;", moves[-1])
    assert digest.digest() == hashlib.sha256(files["large"]).digest()
    assert [(move.target, move.error) for move in moves] == [(node, None) for node in TOUR]


def test_the_image_is_on_the_links_and_takes_longer_on_slower_ones(tmp_path):
    transfers = {}
    for mbps in 20, 100:
        with Lab(redis(**move_faults.LINE, capacity=str(mbps))) as lab:
            data, out = redis_demo.fill(lab, 1), tmp_path / f"{mbps}.pcap"
            with Capture(lab, "1", "2", out=out, filter=f"tcp dst port {IMAGE_PORT}"):
                lab.apply(actions.Move("2"))
            [move] = lab.finish().process_moves
        captured = out.read_bytes()
        assert len(captured) > move.bytes
        assert sum(value[:32] in captured for value in data.values()) > 0.9 * len(data)
        transfers[mbps] = move.precopy_ms + move.steps_ms["transfer"]
        assert transfers[mbps] > 0.95 * 8 * move.bytes / mbps / 1000
        print(mbps, "Mbit/s:", move)
    assert transfers[20] > transfers[100]


def test_the_service_address_after_a_move():
    options = {"service": service_address.SERVER, "port": 7, "migrate": "process"}
    with Lab(plan_for("grid:1x4", start="3", **options)) as lab:
        service_address.check_before_and_after_a_move(lab)


def test_a_server_with_a_file_lock_is_refused(tmp_path):
    command = f"flock {shlex.quote(str(tmp_path / 'lock'))} {PYTHON} -m http.server 80"
    with pytest.raises(InputError, match=r"cannot move as a process.*lock"):
        Lab(plan_for("grid:1x2", service=command, port=80, migrate="process"))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    gates = tmp_path_factory.mktemp("gates")
    criu.require()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CDSMA_CRIU", move_faults.gated(gates, criu.program()))
        with Lab(redis(**move_faults.LINE)) as lab:
            client = RedisClient(lab, 1)
            yield move_faults.Bench(lab, gates, client)
            client.close()


@pytest.mark.parametrize(("fault", "step"), move_faults.CASES)
def test_a_fault_leaves_one_redis_with_all_its_data(bench, fault, step):
    outcome = bench.strike(fault, step)
    print(outcome)
    move_faults.check_outcome(fault, step, outcome)
