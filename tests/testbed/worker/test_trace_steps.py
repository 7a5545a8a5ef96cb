"""A lab's state as a trace plays, with no lab."""

import pytest

from host_daemon import control
from host_daemon.search import effects as search
from testbed.worker import effects
from testbed.worker.state import LabState
from testbed.worker.workload import StoreWorkload
from tests.support.plans import plan_for


@pytest.fixture
def state(tmp_path):
    """On a ring of 8, demand is at 1 and 7, then at 1 and 6, then nowhere, and then at 3."""
    rows = "time,node,demand\n0,1,1\n0,7,1\n1,1,5\n1,6,5\n2,1,0\n3,3,1\n"
    (path := tmp_path / "trace.csv").write_text(rows)
    plan = plan_for("ring:8", trace=str(path), start="0", rate=1000.0)
    state = LabState(plan, StoreWorkload(), continuous=True, began=0.0)
    state.on_notice(0, control.Hosting(1, "start", 1), 0.0)
    state.set_step(0)
    state.on_notice(0, search.Entered(1, "advertise"), 0.0)
    return state


def rates_in(state, step):
    state.drain()
    state.set_step(step)
    return {e.node: e.command.rate for e in state.drain() if isinstance(e, effects.Tell)}


def test_only_clients_whose_rate_changes_are_told_and_an_early_end_keeps_the_last_demand(state):
    assert rates_in(state, 1) == {6: 500, 7: 0}
    assert rates_in(state, 2) == {1: 0, 6: 0}
    assert state.services[0].truth.world("0").costs == {}
    assert rates_in(state, None) == {1: 500, 6: 500}


@pytest.mark.parametrize(
    ("window", "left", "right", "flagged"),
    [(0.2, 100, 100, False), (0.2, 70, 70, False), (0.2, 100, 40, True), (2.5, 900, 900, True)],
)
def test_a_short_window_that_missed_requests_is_flagged_if_that_bent_the_shares(
    state, window, left, right, flagged
):
    load = {0: left + right, 1: left, 7: right}
    state.on_notice(0, search.Counted(left + right, load, [], [], True, window=window), 1.0)
    assert bool(state.flags) == flagged


def test_a_round_that_an_empty_step_overlapped_is_no_fault(state):
    state.set_step(2)
    state.set_step(3)
    state.on_notice(0, search.Counted(0, {0: 0}, [], [], True, window=0.2), 1.0)
    state.on_notice(0, search.Ended(0, "No request was counted."), 1.0)
    assert not state.flags
