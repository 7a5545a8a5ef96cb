"""Bursts, daemons that serve one run after another, and the parts of latency, on packets."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from testbed.lab import Lab
from testbed.simulation import simulate_plan
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets


def test_each_run_on_the_same_daemons_counts_its_own_requests_and_no_others():
    def plan(seed):
        return plan_for("grid:4x4", seed=seed, ties="random", burst=True, window=12.0)

    with Lab(plan(1)) as lab:
        pids = lab.status().pids

        def descriptors():
            return len(os.listdir(f"/proc/{lab.pid}/root/proc/{pids['5']}/fd"))

        at_first = descriptors()
        for seed in (1, 2, 3):
            lab.reset(plan(seed))
            lab.search()
            result = lab.finish()
            assert_nothing_lost(result)
            assert result.flags == []
            assert result.rounds[0].subgraph == simulate_plan(plan(seed)).rounds[0].subgraph
            for done in result.rounds:
                assert abs(done.counted - 1200) <= 16
                assert done.load_error < 0.01
            counters = lab.inspect("5")["counters"]
            assert counters["own"] == counters["sent"] + counters["retries"]
        lab.reset(plan(1))
        assert lab.status().pids == pids
        # The standby's copy travels by a connection that is open for a moment.
        wait_until(lambda: descriptors() <= at_first, "descriptors to be closed")


def stall_the_delay_line(lab, node, times):
    """As a busy machine would, half of the time. A kernel with netem has none."""
    stall = 'kill -STOP "$0"; sleep 0.008; kill -CONT "$0"; sleep 0.008'
    signals = f"for _ in $(seq {times}); do {stall}; done"
    for process in Path(f"/proc/{lab.pid}/root/proc").glob("[0-9]*"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if (process / "cmdline").read_bytes().endswith(b"delay_line.py\0"):
                subprocess.run(lab.command(node, ["sh", "-c", signals, process.name]), check=True)


def test_the_paths_share_of_latency_is_the_models_cost():
    options = {"delay": "map", "distance": "rtt", "rate": 300.0, "window": 2.0, "start": "Seattle"}
    with Lab(plan_for("topozoo/Abilene", routing="ecmp", demand="uniform", **options)) as lab:
        # Enough from each node for the luck of ECMP's hashes to even out.
        wait_until(lambda: lab.inspect("Seattle")["counters"]["sent"] > 200, "requests", timeout=60)
        stall_the_delay_line(lab, "Seattle", 100)
        lab.search()
        result = lab.finish()
    assert result.migrations
    for latency, cost in (
        (result.latency_before, result.start_cost),
        (result.latency_after, result.cost),
    ):
        assert latency.path_ms == pytest.approx(cost, abs=1, rel=0.05)
        assert latency.standby_ms > 2
        parts = latency.path_ms + latency.standby_ms + latency.machine_ms
        assert parts == pytest.approx(latency.mean_ms, abs=0.5)


def test_replies_are_spread_over_equal_paths_as_requests_are(tmp_path):
    """From a, the two ways to c take 2 and 20 ms. Replies on only one would be 9 ms off."""
    square = tmp_path / "square.csv"
    square.write_text("source,target,delay_ms\na,b,1\nb,c,1\nc,d,10\nd,a,10\n")
    demand = tmp_path / "demand.csv"
    demand.write_text("node,demand\na,1\n")
    options = {"delay": "map", "distance": "rtt", "rate": 400.0, "start": "c", "standby": False}
    with Lab(plan_for(str(square), routing="ecmp", demand=str(demand), **options)) as lab:
        stall_the_delay_line(lab, "a", 350)
        # Long enough for requests to be sent again, though none was lost on the path.
        stall = f"kill -STOP {(host := lab.status().pids['c'])}; sleep 0.8; kill -CONT {host}"
        subprocess.run(lab.command("a", ["sh", "-c", stall]), check=True)
        wait_until(lambda: lab.inspect("a")["counters"]["retries"], "a retry")
        wait_until(lambda: lab.inspect("a")["counters"]["answered"] > 2400, "requests")
        result = lab.finish()
    assert result.start_cost == pytest.approx(22)
    # The luck of the hashes gives the mean a deviation of 0.26 ms. The long ways meet more stalls.
    assert result.latency_before.path_ms == pytest.approx(22, abs=1.5)
