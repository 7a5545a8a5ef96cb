"""``cdsma run`` as a user meets it: its output, its refusals, and what it leaves behind."""

import json
import os
import secrets
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from testbed.record import events
from testbed.record.runfolder import RunFolder
from tests.support.maps import shared_map
from tests.support.waiting import wait_until

QUICK = ["--window", "0.3", "--rate", "500"]


class Command:
    """One run of the command. Every process that it starts inherits a tag."""

    def __init__(self, folder, *arguments, environment=(), **popen):
        self.tag = f"CDSMA_TEST_TAG={secrets.token_hex(8)}"
        self.out = Path(folder, "out")
        self.process = subprocess.Popen(
            [sys.executable, "-m", "testbed", *map(str, arguments), "--out", str(self.out)],
            env={**os.environ, **dict([self.tag.split("=")]), **dict(environment)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **popen,
        )

    def wait(self):
        try:
            self.stdout, self.stderr = self.process.communicate(timeout=200)
        finally:
            self.process.kill()
        assert "Traceback" not in self.stderr
        return self.process.returncode

    def wait_for(self, text):
        log = self.out / "events.jsonl"
        wait_until(lambda: log.exists() and text in log.read_text(), text, timeout=120)

    def processes(self):
        def tagged(process):
            try:
                return self.tag.encode() in (process / "environ").read_bytes()
            except OSError:
                return False

        return [process for process in Path("/proc").glob("[0-9]*") if tagged(process)]


def machine_state():
    """What a lab must leave as it found it, and never even touch."""
    links = subprocess.run(["ip", "-br", "link"], capture_output=True, check=True).stdout
    routes = subprocess.run(["ip", "route"], capture_output=True, check=True).stdout
    named = sorted(Path("/run/netns").glob("*")) + sorted(Path("/run/openvswitch").glob("*"))
    return links, routes, named, Path("/proc/mounts").read_text()


@pytest.mark.packets
def test_the_demo_migrates_and_saves_what_repeats_it(tmp_path):
    before = machine_state()
    demo = Command(tmp_path, "demo", environment={"SUDO_UID": "1234", "SUDO_GID": "1234"})
    assert demo.wait() == 0, demo.stderr
    folder = RunFolder.open(demo.out)
    result = folder.result()
    assert result.migrations
    assert result.cost < result.start_cost
    assert (result.requests.lost, result.requests.applied_twice) == (0, 0)
    assert 0 < result.timing.max_gap_ms < 1000 * result.timing.total_s
    assert result.messages["state"].bytes >= 1e6 * result.migrations
    assert "PT →" in demo.stdout
    assert result.latency_after.path_ms < 0.8 * result.latency_before.path_ms
    assert isinstance(folder.events()[-1], events.Finished)
    assert (folder.plan().start, folder.plan().rate) == (result.start, 400)
    assert {path.stat().st_uid for path in [demo.out, *demo.out.rglob("*")]} == {1234}
    assert (demo.processes(), machine_state()) == ([], before)


@pytest.mark.packets
@pytest.mark.parametrize("topology", ["sndlib/germany50", "zoo-graphml/Geant2012.graphml"])
def test_two_labs_run_at_once_on_a_real_map(tmp_path, topology):
    if topology.endswith(".graphml"):
        topology = shared_map(topology)
    options = ["--json", "--start", "1", "--demand", "zipf:2", *QUICK]
    runs = {
        r: Command(tmp_path / r, "run", topology, "--routing", r, *options) for r in ("sp", "mp")
    }
    for routing, run in runs.items():
        assert run.wait() == 0, run.stderr
        result = json.loads(run.stdout)
        assert result["routing"] == routing.replace("mp", "ecmp")
        assert result["path"][0] == result["start"] == "1" != result["final"] == result["path"][-1]
        assert result["beta"] == pytest.approx(result["cost"] / result["optimal_cost"])
        assert result["requests"]["sent"] == result["requests"]["answered"] > 0
        assert {"host", "load", "subgraph", "effective_demand"} <= result["rounds"][0].keys()
        assert 0 < result["timing"]["startup_s"] < result["timing"]["total_s"]


@pytest.mark.packets
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("moment", ["Building the network", '"measure"'])
def test_a_run_that_is_cut_short_leaves_nothing(tmp_path, ending, moment):
    before = machine_state()
    run = Command(tmp_path, "run", "ring:6", "--window", "60", "--rate", "50")
    run.wait_for(moment)
    assert len(run.processes()) > 2
    assert machine_state() == before
    os.killpg(run.process.pid, ending)
    assert run.wait() == {signal.SIGINT: 130, signal.SIGKILL: -9}[ending]
    if ending == signal.SIGKILL:
        wait_until(lambda: not run.processes(), "the kernel to end the lab")
    assert (run.processes(), machine_state()) == ([], before)


@pytest.mark.packets
def test_a_failed_start_says_why_and_leaves_nothing(tmp_path):
    before = machine_state()
    broken = tmp_path / "ovs-vswitchd"
    # It fails only when ovs-vsctl is already waiting for it.
    waiting = 'for _ in $(seq 3000); do grep -q -- -eth1 "$OVS_RUNDIR/conf.db" && break; done'
    broken.write_text(f"#!/bin/sh\n{waiting}\necho broken on purpose >&2\nexit 1\n")
    broken.chmod(0o755)
    run = Command(
        tmp_path, "run", "ring:6", environment={"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    )
    assert run.wait() == 1
    assert "Open vSwitch has stopped" in run.stderr
    assert "broken on purpose" in (run.out / "logs" / "openvswitch.log").read_text()
    assert (run.processes(), machine_state()) == ([], before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["geant2021"], "Geant2012"),
        (["sndlib/germany50", "--start", "Berln"], "Berlin"),
        (["ring:6", "--routing", "ospf"], "--routing"),
        (["ring:6", "--routing", "theory"], "theory"),
        (["ring:6", "--state-mb", "101"], "--state-mb"),
        (["ring:6", "--service", "true", "--port", "80"], "cdsma up"),
        (["ring:6", "--interval", "5"], "--interval"),
        (["ba:30000"], "memory"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, arguments, message):
    run = Command(tmp_path, "run", *arguments)
    assert run.wait() == 2
    assert message in run.stderr
    assert run.stderr.count("error:") == 1
    assert not run.out.exists()
    assert run.processes() == []


@pytest.mark.packets
def test_what_the_launcher_does_first_is_not_counted_as_start_up(tmp_path):
    launched = tmp_path / "launched"

    def launcher():
        sum(range(30_000_000))
        launched.write_text(str(time.monotonic()))

    run = Command(tmp_path, "run", "ring:4", "--json", *QUICK, preexec_fn=launcher)
    run.wait_for('"type":"ready"')
    elapsed = time.monotonic() - float(launched.read_text())
    assert run.wait() == 0, run.stderr
    assert json.loads(run.stdout)["timing"]["startup_s"] <= elapsed
