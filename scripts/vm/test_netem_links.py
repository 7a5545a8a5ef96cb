"""What ping and iperf3 find of a link that netem shapes, before and after ``set-link``."""

import re
import subprocess

import pytest

from testbed.lab import Lab
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from traffic_gen.iperf import measure_throughput

pytestmark = pytest.mark.packets

PINGS = 250


def assert_ping_sees(lab, delay, jitter, loss):
    command = lab.command("0", ["ping", "-n", f"-c{PINGS}", "-i0.02", "-W2", "10.0.1.2"])
    output = subprocess.run(command, capture_output=True, text=True).stdout
    times = sorted(map(float, re.findall(r"time=([\d.]+)", output)))
    print(f"set {delay} ± {jitter} ms, {loss}%:", *output.splitlines()[-2:])
    arrives = (1 - loss / 100) ** 2
    five_sigma = 5 * (arrives * (1 - arrives) / PINGS) ** 0.5
    assert len(times) / PINGS == pytest.approx(arrives, abs=five_sigma)
    # A tenth of the round trips are 1.1 jitters below their mean. Emulation only adds time.
    assert times[0] >= 2 * (delay - jitter)
    assert -0.5 * jitter <= times[len(times) // 10] - (2 * delay - 1.1 * jitter) < 0.7 * jitter


def assert_iperf3_sees(lab, mbps):
    seen = measure_throughput(
        lambda n, argv: lab.command(str(n), argv), [0], 1, streams=1, seconds=4
    )[0]
    print(f"set {mbps} Mbit/s: {seen:.2f}")
    assert 0.6 * mbps < seen < 1.05 * mbps


def test_ping_and_iperf3_see_what_was_set(tmp_path):
    (links := tmp_path / "map.csv").write_text(
        "source,target,delay_ms,jitter_ms,loss,capacity_mbps\n0,1,60,40,10,1\n"
    )
    options = dict.fromkeys(("delay", "jitter", "loss", "capacity"), "map")
    with Lab(plan_for(links, start="0", rate=4, state_mb=0, standby=False, **options)) as lab:
        assert_ping_sees(lab, 60, 40, 10)
        lab.apply(actions.SetLink("0", "1", delay=120, jitter=80, loss=30))
        assert_ping_sees(lab, 120, 80, 30)
        # TCP would take loss and reordering for congestion.
        lab.apply(actions.SetLink("0", "1", delay=5, jitter=0, loss=0))
        assert_iperf3_sees(lab, 1)
        lab.apply(actions.SetLink("0", "1", capacity=3))
        assert_iperf3_sees(lab, 3)
        result = lab.finish()
    assert result.machine["delay_method"] == "netem"
    assert_nothing_lost(result)
