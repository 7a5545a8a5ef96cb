"""The service in a real lab: moves, and each kind of fault in the middle of one."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from cdsma import addresses
from cdsma.errors import RunError
from host_daemon.service import STEPS
from testbed.lab import Lab
from testbed.record.events import Handover
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

HOLD = Path(__file__).parents[2] / "support" / "hold"
NODES = "012345"
HOST, STANDBY, TARGET = "0", "1", "3"
QUICK = {"rate": 200.0, "window": 0.5}

FAULTS = [
    ("host", "copying"),
    ("host", "proposed"),
    ("host", "granted"),
    ("target", "in_sync"),
    ("target", "serving"),
    ("standby", "in_sync"),
    ("controller", "in_sync"),
    ("controller", "serving"),
]
if os.environ.get("CDSMA_ALL_FAULTS"):
    FAULTS = list(itertools.product(("host", "target", "standby", "controller"), STEPS))


def plan(**settings):
    return plan_for("ring:6", **{"start": HOST, "demand": "uniform", **QUICK, **settings})


@pytest.fixture(scope="module")
def holds(tmp_path_factory):
    return tmp_path_factory.mktemp("holds")


@pytest.fixture(scope="module")
def network(holds):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(HOLD), prepend=os.pathsep)
        patch.setenv("HOLD_FOLDER", str(holds))
        lab = Lab(plan())
    with lab:
        yield lab


def restart(lab, **settings):
    lab.reset(plan(**settings))
    wait_until(lambda: lab.status().standby == STANDBY, "the first standby")
    return lab


@pytest.fixture
def lab(network):
    return restart(network)


def wait_for_answers(lab):
    """Until clients are answered, and have no backlog to speak of."""
    goal = lab.status().sent + 20
    wait_until(lambda: lab.status().answered >= goal, "answers")


def pointers(lab):
    """The nodes that the switches send requests to."""
    flows = [flow for node in NODES for flow in lab.inspect(node)["flows"] if "table=1" in flow]
    return [n for flow in flows for n in NODES if addresses.locator_address(int(n)) in flow]


def run_at(lab, node, argv, router=False):
    command = lab.command(node, argv, router=router)
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


def bytes_received(lab, node):
    """By a node's router, from its neighbours."""
    links = json.loads(run_at(lab, node, ["ip", "-json", "-stats", "link"], router=True))
    return sum(k["stats64"]["rx"]["bytes"] for k in links if k["ifname"].startswith("to"))


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
def test_moves_carry_the_state_over_the_links_and_lose_nothing(network, routing):
    lab = restart(network, routing=routing, state_mb=5.0)
    rules = len(lab.inspect("2")["flows"])
    assert pointers(lab) == [HOST] * 6
    for target in "352":
        before = bytes_received(lab, target)
        assert lab.status().standby != target
        lab.apply(actions.Move(target))
        assert bytes_received(lab, target) - before > 5e6
        assert pointers(lab) == [target] * 6
    assert len(lab.inspect("2")["flows"]) == rules
    wait_for_answers(lab)
    result = lab.finish()
    assert_nothing_lost(result)
    assert result.path == ["0", "3", "5", "2"]
    assert result.messages["state"].bytes > 4 * 5e6
    assert result.timing.max_gap_ms > 0


def test_without_the_controller_there_is_no_cut_over_until_it_is_back(lab):
    lab.apply(actions.CrashController())
    with pytest.raises(RunError, match="controller"):
        lab.apply(actions.Move(TARGET))
    wait_for_answers(lab)
    assert (lab.status().host, pointers(lab)) == (HOST, [HOST] * 6)

    lab.apply(actions.RestartSwitch("4"))
    assert pointers(lab) == [HOST] * 5
    lab.apply(actions.RestartController())
    assert pointers(lab) == [HOST] * 6
    lab.apply(actions.Move(TARGET))
    assert pointers(lab) == [TARGET] * 6
    assert_nothing_lost(lab.finish())


def test_a_restarted_switch_gets_the_rules_of_the_current_host(lab):
    lab.apply(actions.Move(TARGET))
    for node in ("4", TARGET):
        lab.apply(actions.RestartSwitch(node))
        wait_until(lambda: pointers(lab) == [lab.status().host] * 6, "the rules")
        wait_for_answers(lab)
    assert_nothing_lost(lab.finish())


@pytest.mark.parametrize(("victim", "step"), FAULTS)
def test_a_crash_in_the_middle_of_a_hand_over(lab, holds, victim, step):
    node = {"host": HOST, "target": TARGET, "standby": STANDBY}.get(victim)
    wait_for_answers(lab)
    (holds / step).touch()
    with ThreadPoolExecutor(1) as pool:
        move = pool.submit(lab.apply, actions.Move(TARGET))
        try:
            assert any(isinstance(e, Handover) and e.step == step for e in lab.events())
            lab.apply(actions.CrashController() if node is None else actions.CrashDaemon(node))
        finally:
            for file in holds.iterdir():
                file.unlink()
        if node is None:
            lab.apply(actions.RestartController())
        with contextlib.suppress(RunError):
            move.result()

    def recovered():
        status = lab.status()
        return status.standby is not None and node not in (status.host, status.standby)

    wait_until(recovered, "a living host and standby")
    wait_for_answers(lab)
    wait_until(lambda: pointers(lab) == [lab.status().host] * 6, "the switches to agree")
    assert_nothing_lost(lab.finish())


def test_a_host_that_is_cut_off_is_replaced_and_its_own_client_waits(lab):
    wait_for_answers(lab)  # These tell the standby the round trip, by which it times its claim.
    for neighbour in "15":
        lab.apply(actions.CutLink(HOST, neighbour))
    wait_until(lambda: lab.status().host == STANDBY, "the takeover")
    before = lab.inspect(HOST)["counters"]
    wait_until(lambda: lab.inspect(HOST)["counters"]["retries"] > before["retries"] + 1, "retries")
    assert lab.inspect(HOST)["counters"]["answered"] == before["answered"]
    lab.apply(actions.RestoreLink(HOST, "1"))
    result = lab.finish()
    assert_nothing_lost(result)
    assert result.final == STANDBY


def test_moves_and_a_takeover_with_a_tenth_of_control_packets_dropped(lab):
    lab.apply(actions.DropControl(0.1))
    for target in "352":
        lab.apply(actions.Move(target))
    wait_until(lambda: lab.status().standby, "a standby")
    lab.apply(actions.CrashHost())
    wait_until(lambda: lab.status().host != "2", "the takeover")
    lab.apply(actions.RestartNode())
    wait_for_answers(lab)
    assert_nothing_lost(lab.finish())


RUBBISH = rf"""
import socket
host = "{addresses.host_address(0)}", {addresses.REPLICA_PORT}
sock = socket.socket(type=socket.SOCK_DGRAM)
for payload in (b"", b"\xc1", b"\x91" * 1000, b'{{"propose": 1}}', b"\x92\xa6append\x01"):
    sock.sendto(payload, ("{addresses.SERVICE_ADDRESS}", {addresses.SERVICE_PORT}))
    sock.sendto(payload, ("{addresses.CONTROLLER_ADDRESS}", {addresses.CONTROLLER_PORT}))
    sock.sendto(payload, host)
sock.sendto(b"\x92\xa4gone\x92\x01\x01", host)
with socket.create_connection(host, 30) as tcp:
    tcp.sendall(b"GET ")
    tcp.recv(1)
"""


def test_malformed_and_stale_datagrams_are_counted_and_ignored(lab):
    run_at(lab, "4", [sys.executable, "-c", RUBBISH])
    lab.apply(actions.Move(TARGET))
    result = lab.finish()
    assert_nothing_lost(result)
    assert (result.ignored["malformed"], result.ignored["broken_copy"]) == (10, 1)
    assert result.ignored["stale"] >= 1


def test_a_migration_and_a_restart_under_ryu_manager():
    with Lab(plan_for("grid:1x4", start="0", demand="uniform", controller="ryu", **QUICK)) as lab:
        processes = run_at(lab, "0", ["sh", "-c", "cat /proc/[0-9]*/cmdline 2>/dev/null; true"])
        assert "ryu-manager" in processes
        assert lab.search() in ("1", "2")
        lab.apply(actions.CrashController())
        lab.apply(actions.RestartController())
        lab.apply(actions.Move("3"))
        assert any(addresses.locator_address(3) in flow for flow in lab.inspect("0")["flows"])
        assert_nothing_lost(lab.finish())
