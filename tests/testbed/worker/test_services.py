"""A lab's state with several services, and no lab: what is one's stays its own."""

import asyncio

import msgspec
import pytest

from cdsma.errors import InputError, RunError
from host_daemon import control
from host_daemon.search import effects as search
from testbed.record import events
from testbed.scenario import load_scenario
from testbed.spec import actions
from testbed.spec.tuning import tune
from testbed.worker import effects, waiting
from testbed.worker.apply_action import apply_action
from testbed.worker.latency import Period, summarise
from testbed.worker.settling import SECOND_THOUGHTS
from testbed.worker.state import LabState
from testbed.worker.workload import StoreWorkload
from tests.support.plans import plan_for


def new_state(services=3, **settings):
    starts = ",".join("048"[:services])
    given = {"services": services, "start": starts, "rate": 900.0, "window": 1.0, **settings}
    state = LabState(plan_for("grid:3x3", **given), StoreWorkload(), continuous=True, began=0.0)
    for k in range(services):
        state.on_notice(4 * k, control.Hosting(1, "start", 1, service=k), 0.0)
    state.drain()
    return state


def told(state, action, kind):
    apply_action(state, action)
    tells = (each for each in state.drain() if isinstance(each, effects.Tell))
    return [(tell.node, tell.command) for tell in tells if isinstance(tell.command, kind)]


def rates(state, action):
    totals = {}
    for _, command in told(state, action, control.SetRate):
        totals[command.service] = totals.get(command.service, 0) + command.rate
    return totals


@pytest.mark.parametrize(
    ("action", "kind", "heard"),
    [
        (actions.NextRound(), control.GoAhead, [(0, 0), (4, 1), (8, 2)]),
        (actions.Search("SVC2"), control.StartSearch, [(4, 1)]),
        (actions.NextRound("svc3"), control.GoAhead, [(8, 2)]),
        (actions.Move("2"), control.MoveTo, [(0, 0)]),
        (actions.Move("2", "svc3"), control.MoveTo, [(8, 2)]),
    ],
)
def test_an_action_reaches_the_hosts_of_the_services_that_it_means(action, kind, heard):
    assert [(n, command.service) for n, command in told(new_state(), action, kind)] == heard


def test_searches_begin_in_turn_and_none_that_has_begun_by_itself_is_asked_for_again():
    state = new_state()
    apply_action(state, actions.Search())
    later = [each for each in state.drain() if isinstance(each, effects.PromptLater)]
    assert later == [effects.PromptLater(1, 1 / 3), effects.PromptLater(2, 2 / 3)]
    state.on_notice(4, search.Entered(1, "advertise", service=1), 0.1)
    state.drain()
    for service in state.services:
        service.prompt()
    assert state.drain() == [effects.Tell(8, control.StartSearch(service=2))]


def test_one_services_move_does_not_hold_back_anothers_news():
    state = new_state()
    state.on_notice(1, control.Hosting(2, "move", 0), 1.0)
    state.on_notice(5, control.Hosting(2, "move", 4, service=1), 1.0)
    state.on_notice(5, control.Gap(7.0, service=1), 1.0)
    assert [(e.service, e.host, e.gap_ms) for e in state.drain()] == [("svc2", "5", 7.0)]
    assert [each.host for each in state.services] == ["0", "5", "8"]


def test_a_crash_is_the_outage_of_the_service_that_was_there():
    state = new_state()
    apply_action(state, actions.CrashHost("svc2"))
    assert state.truth.down == {"4"}
    assert [each.health.serving for each in state.services] == [True, False, True]


def test_a_new_demand_is_drawn_for_each_as_at_the_start_and_a_hot_spot_can_be_ones_own():
    state = new_state(popularity="zipf:1")
    first = state.plan.services
    assert rates(state, actions.HotSpot("7", 1.0, "svc2")) == pytest.approx({1: 900 * 3 / 11})
    assert [each.demand["7"] == 1 for each in state.plan.services] == [False, True, False]
    assert sum(rates(state, actions.SetDemand("zipf:1")).values()) == pytest.approx(900)
    assert state.plan.services == first


def test_a_table_sets_the_services_that_it_names_and_divides_their_requests(tmp_path):
    state, table = new_state(), tmp_path / "demand.csv"
    table.write_text("service,node,demand\nsvc3,2,1\nsvc1,6,3\n")
    assert rates(state, actions.SetDemand(str(table))) == pytest.approx({0: 450, 2: 150})
    assert state.plan.services[2].demand["2"] == state.plan.services[0].demand["6"] == 1
    table.write_text("service,node,demand\nsvc3,2,1\nvideo,6,3\n")
    with pytest.raises(InputError, match="no service 'video'"):
        apply_action(state, actions.SetDemand(str(table)))


def test_a_round_is_held_to_its_own_rate_and_a_flag_is_said_once_for_all():
    state = new_state()
    for k, total in enumerate([100, 300, 100]):
        state.on_notice(4 * k, search.Counted(total, {4 * k: total}, [], [], True, service=k), 1.0)
    [flag] = state.flags
    assert flag.startswith("svc1, svc3: A round did not count")
    assert sum(isinstance(each, events.Note) for each in state.drain()) == 1


@pytest.mark.parametrize(("slots", "seconds"), [(None, 4), (1, 6)])
def test_with_scarce_slots_a_second_look_is_part_of_settling(slots, seconds):
    state = new_state(2, slots=slots)
    for k, begin, end in [(0, 1, 3), (1, 3, 5), (0, 6, 7), (1, 8 + SECOND_THOUGHTS, 20)]:
        state.on_notice(4 * k, search.Entered(1, "advertise", service=k), begin)
        state.on_notice(4 * k, search.Ended(0, service=k), end)
    assert state.settling.seconds == seconds


def test_the_wait_for_a_lost_service_ends_though_the_others_go_on(monkeypatch):
    monkeypatch.setattr(waiting, "LONGEST_TAKEOVER", 0.05)
    state = new_state()
    for action in (actions.CrashDaemon("1"), actions.CrashHost("svc2"), actions.RestartNode()):
        apply_action(state, action)

    async def search_among_busy_others():
        searched = asyncio.create_task(
            (wait := waiting.Waiting(state)).for_searches(state.services)
        )
        for _ in range(500):
            if not (await asyncio.wait([searched], timeout=0.01))[0]:
                wait.wake()
        searched.result()

    with pytest.raises(RunError, match="svc2's host is down and nobody took over"):
        asyncio.run(search_among_busy_others())


def test_a_lone_service_is_never_named_in_the_events():
    state = new_state(1)
    for action in (actions.HotSpot("2", service="svc1"), actions.Search(), actions.CrashHost()):
        apply_action(state, action)
    state.on_notice(1, control.Hosting(2, "takeover", None), 1.0)
    state.advance(2.0)
    stored = [each for each in state.drain() if not isinstance(each, effects.Effect)]
    assert stored[0].action == {"do": "hot-spot", "node": "2", "share": 0.6}
    assert b'"service"' not in msgspec.json.encode(stored)


def test_a_service_counts_in_latency_by_its_share_however_long_it_stayed():
    def period(share, requests, took):
        (made := Period(0.0, share)).take(control.ServiceReading(None, [(1.0, took)] * requests))
        return made

    latency, _ = summarise([period(0.75, 10, 0.01), period(0.25, 900, 0.05)])
    assert (latency.mean_ms, latency.p50_ms, latency.p95_ms) == (20, 10, 50)


@pytest.mark.parametrize(
    ("settings", "window"),
    [
        ({}, 2.5),
        ({"services": 4}, 2.5),
        ({"services": 16}, 6.4),
        ({"services": 25}, 12.5),
        ({"services": 64}, 30),
    ],
)
def test_the_window_grows_until_each_service_has_enough_requests(settings, window):
    assert tune(plan_for("grid:3x3", **settings)).window == pytest.approx(window)


@pytest.mark.parametrize("keys", ['node = "@host:svc9"', 'node = "@host:svc2"\nservice = "svc9"'])
def test_a_scenario_that_names_no_service_of_the_lab_is_refused_with_its_line(keys, tmp_path):
    (file := tmp_path / "s.toml").write_text(f'format = 1\n[[event]]\ndo = "move"\n{keys}\n')
    with pytest.raises(InputError, match="line 2: There is no service 'svc9'"):
        load_scenario(file, new_state().plan)
