"""Bursts, daemons that serve one run after another, and the parts of latency, on packets."""

import os

import pytest

from testbed.lab import Lab
from testbed.simulation import simulate_plan
from tests.support.plans import assert_nothing_lost, plan_for

pytestmark = pytest.mark.packets


def test_each_run_on_the_same_daemons_counts_its_own_requests_and_no_others():
    def plan(seed):
        return plan_for("grid:4x4", seed=seed, ties="random", burst=True, window=12.0)

    with Lab(plan(1)) as lab:
        pids, descriptors = lab.status().pids, set()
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
            descriptors.add(len(os.listdir(f"/proc/{lab.pid}/root/proc/{pids['5']}/fd")))
        assert lab.status().pids == pids
        assert len(descriptors) == 1


def test_the_paths_share_of_latency_is_the_models_cost():
    options = {"delay": "map", "distance": "rtt", "rate": 300.0, "window": 2.0, "start": "Seattle"}
    with Lab(plan_for("topozoo/Abilene", routing="ecmp", demand="uniform", **options)) as lab:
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
