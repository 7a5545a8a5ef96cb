"""The logic of ``--migrate process``, with a stand-in for CRIU, and one move by the real one."""

import shlex
import socket
import sys

import pytest

from cdsma.addresses import IMAGE_PORT, SERVICE_ADDRESS
from cdsma.errors import InputError
from host_daemon import namespaces
from testbed.lab import Lab
from testbed.lab.capture import Capture
from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from tests.support import move_faults, stand_in_criu
from tests.support.commands import cdsma_process, lab_name
from tests.support.plans import plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

STAND_IN = [sys.executable, "-IS", stand_in_criu.__file__]
SERVER = {"service": shlex.join([*STAND_IN, "serve"]), "port": stand_in_criu.PORT}
CAPACITY_MBPS = 150


class Client:
    """It never asks twice, so a datagram that a move loses fails the test."""

    def __init__(self, lab):
        with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/h0"):
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.settimeout(60)
        self.count = 0

    def ask(self):
        self.socket.sendto(b"+", (SERVICE_ADDRESS, stand_in_criu.PORT))
        self.count += 1

    def check(self):
        assert self.socket.recv(100) == b"%d %d" % (self.count, stand_in_criu.STATE_BYTES)


@pytest.fixture(scope="module")
def gates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gates")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CDSMA_CRIU", move_faults.gated(folder, *STAND_IN))
        yield folder


@pytest.fixture(scope="module")
def bench(gates):
    with Lab(plan_for(**move_faults.LINE, **SERVER, capacity=str(CAPACITY_MBPS))) as lab:
        client = Client(lab)
        with client.socket:
            yield move_faults.Bench(lab, gates, client)


def test_the_image_crosses_the_links_at_their_capacity(bench, tmp_path):
    image = f"tcp dst port {IMAGE_PORT}"
    with Capture(bench.lab, "1", "2", out=tmp_path / "link.pcap", filter=image) as capture:
        assert bench.move("2") is None
    [move] = wait_until(bench.moves)
    assert (move.source, move.target, move.error) == ("0", "2", None)
    assert stand_in_criu.STATE_BYTES < move.bytes < capture.path.stat().st_size
    assert tuple(move.steps_ms) == move_faults.STEPS
    assert move.precopy_ms > 0.9 * 8 * move.precopy_bytes / CAPACITY_MBPS / 1000 > 0
    assert move.steps_ms["transfer"] > 0.9 * 8 * stand_in_criu.STATE_BYTES / CAPACITY_MBPS / 1000
    assert move.pause_ms == pytest.approx(sum(move.steps_ms.values()))
    placed = wait_until(lambda: [e for e in bench.events if getattr(e, "reason", "") == "move"])
    assert isinstance(placed[0], events.Placed)
    assert placed[0].gap_ms == move.pause_ms
    bench.client.ask()
    bench.assert_one_server()


@pytest.mark.parametrize("job", ["dump", "restore"])
def test_when_criu_fails_the_server_stays(bench, job):
    host = bench.lab.status().host
    (bench.gates / f"fail-{job}").touch()
    try:
        assert "the server: as ordered" in bench.move("1")
    finally:
        (bench.gates / f"fail-{job}").unlink()
    bench.client.ask()
    bench.assert_one_server()
    assert bench.lab.status().host == host


@pytest.mark.parametrize(("fault", "step"), move_faults.CASES)
def test_a_fault_leaves_one_server_with_all_its_data(bench, fault, step):
    move_faults.check_outcome(fault, step, bench.strike(fault, step))


def test_a_server_whose_node_crashed_comes_back_with_its_data(bench):
    lab = bench.lab
    wait_until(lambda: bench.move("2") is None and lab.status().standby, "a host and a standby")
    lab.apply(actions.CrashNode("2"))
    wait_until(lambda: any("could not follow" in flag for flag in lab.status().flags), "the flag")
    assert move_faults.servers(lab) == ["2"]
    lab.apply(actions.RestartNode())
    wait_until(lambda: lab.status().host != "2", "the new host to have the server")
    bench.client.ask()
    bench.assert_one_server()


def test_the_server_follows_a_takeover_and_the_result_has_every_move(bench):
    lab = bench.lab
    host = wait_until(lambda: (now := lab.status()).standby and now.host, "a standby")
    lab.apply(actions.CrashHost())
    wait_until(lambda: lab.status().host != host, "the takeover")
    bench.client.ask()
    bench.assert_one_server()
    result = lab.finish()
    wait_until(lambda: bench.moves() == result.process_moves)
    assert result.messages["state"].bytes >= sum(move.bytes for move in result.process_moves)
    assert result.timing.max_gap_ms == max(move.pause_ms for move in result.process_moves)


def test_a_server_that_cannot_be_checkpointed_is_refused(gates):
    server = f"{shlex.quote(sys.executable)} -m http.server 80"
    with pytest.raises(InputError, match=r"server is the cause.*this kind of process.*attach"):
        Lab(plan_for("grid:1x2", service=server, port=80, migrate="process"))


def test_a_criu_that_cannot_work_here_is_refused_before_anything_starts(gates, tmp_path):
    (gates / "fail-check").touch()
    with lab_name() as name:
        options = ["--service", "true", "--port", 80, "--migrate", "process", "--name", name]
        refused = cdsma_process("up", "grid:1x2", *options, cwd=tmp_path)
    assert refused.status == 2
    assert "No server can move as a process on this machine" in refused.err
    assert "as ordered" in refused.err
    assert list(tmp_path.iterdir()) == []


def test_the_real_criu_moves_redis_with_its_connections(tmp_path, monkeypatch):
    monkeypatch.delenv("CDSMA_CRIU", raising=False)
    options = ["--start", 0, "--demand", "uniform", "--migrate", "process", "--state-mb", 1]
    done = cdsma_process("demo", "grid:1x3", "--redis", *options, "--json", cwd=tmp_path)
    assert done.status == 0, done.err
    [move] = done.json()["process_moves"]
    assert (move["target"], move["error"], move["bytes"] > 1e6) == ("1", None, True)
    assert "3 connections stayed open" in done.err


def test_the_redis_demo_checks_its_clients(tmp_path):
    options = ["--start", 0, "--demand", "uniform", "--rate", 150, "--window", 0.3, "--json"]
    done = cdsma_process("demo", "grid:1x3", "--redis", *options, "--out", "run", cwd=tmp_path)
    assert done.json()["final"] == "1"
    assert "3 connections stayed open" in done.err
    ticks = [e for e in RunFolder.open(tmp_path / "run").events() if isinstance(e, events.Tick)]
    assert ticks[-1].answered > 0
