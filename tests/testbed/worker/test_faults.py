"""What goes wrong in a lab shows in its result, and holds up nothing else."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from testbed.lab import Lab
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

# Loaded by the worker: its workload fails in a task, as soon as the file `boom` exists.
SABOTAGE = """
import os, sys
if "testbed.worker.main" in sys.orig_argv:
    from testbed.worker.workload import StoreWorkload
    boom = os.path.join(os.path.dirname(__file__), "boom")
    def failure(self):
        if os.path.exists(boom):
            os.unlink(boom)
            raise ZeroDivisionError
    StoreWorkload.failure = failure
"""


def plan(**settings):
    return plan_for("grid:3x3", start="0", demand="uniform", rate=300.0, window=0.5, **settings)


@pytest.fixture(scope="module")
def hooks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hooks")
    (folder / "sitecustomize.py").write_text(SABOTAGE)
    return folder


@pytest.fixture(scope="module")
def network(hooks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(hooks), prepend=os.pathsep)
        lab = Lab(plan())
    with lab:
        yield lab


@pytest.fixture
def lab(network):
    network.reset(plan())
    return network


def send(lab, number, nodes):
    pids = " ".join(str(lab.status().pids[node]) for node in nodes)
    subprocess.run(lab.command("0", ["sh", "-c", f"kill -{number:d} {pids}"]), check=True)


def test_six_daemons_that_die_at_once_are_all_missed_and_restarted(lab):
    standby = wait_until(lambda: lab.status().standby, "a standby")
    six = [node for node in "12345678" if node != standby][:6]
    send(lab, signal.SIGKILL, six)
    wait_until(lambda: lab.status().world.daemons_down == six, "six deaths")
    lab.apply(actions.RestartNode())
    assert len(lab.status().pids) == 9


def test_a_stopped_daemon_is_shown_as_silent(lab):
    send(lab, signal.SIGSTOP, "8")
    try:
        for _ in range(2):
            seen = lab.inspect("8")
            assert (seen["daemon"], seen["counters"]) == ("silent", {})
            assert seen["routes"] and seen["flows"]
    finally:
        send(lab, signal.SIGCONT, "8")
    wait_until(lambda: lab.inspect("8")["daemon"] == "up", "its answer")


def test_an_exception_in_a_task_flags_the_result(lab, hooks):
    (hooks / "boom").touch()
    wait_until(lambda: not (hooks / "boom").exists(), "the exception")
    assert any("ZeroDivisionError" in flag for flag in lab.finish().flags)


def test_an_edit_of_the_policy_does_not_reach_a_run_under_way(network, tmp_path):
    file = tmp_path / "mine.py"
    padding = "#" * 300_000
    file.write_text(f"{padding}\ndef policy(view):\n    return {{view.host: 1, 8: 0}}\n")
    network.reset(plan(policy=str(file)))
    file.write_text("def policy(view):\n    return 1 / 0\n")
    assert network.search() == "8"
    assert_nothing_lost(network.finish())


def test_with_no_folder_the_events_and_logs_do_not_pile_up_in_memory(lab):
    root = Path(f"/proc/{lab.pid}/root")
    [worker] = [
        process
        for process in root.glob("proc/[0-9]*")
        if process.name != "1" and b"testbed.worker.main" in (process / "cmdline").read_bytes()
    ]
    opened = [os.readlink(link) for link in (worker / "fd").iterdir()]
    assert not any("memfd:events" in name for name in opened)
    assert any(name.startswith("/var/tmp/") and name.endswith("(deleted)") for name in opened)
    log = root / "run/cdsma/logs/daemons.log"
    log.write_bytes(bytes(1 << 20))
    wait_until(lambda: log.stat().st_size < 1000, "the log to be cut")


def test_a_rule_that_a_switch_refuses_flags_the_run(lab):
    """Last, since the switch stays as it is."""
    bridge = Path(f"/proc/{lab.pid}/root/run/openvswitch/s5.mgmt").readlink()
    database = bridge.with_name("db.sock")
    full = ["--id=@t", "create", "Flow_Table", "flow_limit=0", "overflow_policy=refuse", "--"]
    vsctl = ["ovs-vsctl", f"--db=unix:{database}", "--", *full, "set", "Bridge", "s5"]
    subprocess.run(lab.command("5", [*vsctl, "flow_tables:1=@t"]), check=True)
    ofctl = ["ovs-ofctl", "-O", "OpenFlow13"]
    subprocess.run(lab.command("5", [*ofctl, "del-flows", "s5", "table=1"]), check=True)
    lab.apply(actions.Move("4"))
    lab.apply(actions.CrashDaemon("5"))
    assert any("s5 refused a flow rule" in flag for flag in lab.finish().flags)
