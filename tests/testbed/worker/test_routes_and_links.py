"""What a lab concludes from OSPF's tables, from lossy rounds and from links' counters."""

import io
import math
from types import SimpleNamespace

import networkx as nx
import pytest

from cdsma.errors import InputError
from host_daemon import control
from host_daemon.search import effects as search
from testbed.network import Network, devices
from testbed.network.routing import Outlook
from testbed.record import events
from testbed.record.results import LinkTraffic, Reroute
from testbed.spec import actions
from testbed.worker import effects
from testbed.worker.apply_action import apply_action
from testbed.worker.daemon_config import daemon_config
from testbed.worker.follow_routes import count_delayed, follow_routes
from testbed.worker.link_use import LinkUse
from testbed.worker.state import LabState
from testbed.worker.workload import StoreWorkload
from tests.support.plans import plan_for
from traffic_gen.client import ClientCounters


def new_state(continuous=True, **settings):
    plan = plan_for("ring:4", start="0", demand="uniform", rate=1000.0, window=1.0, **settings)
    state = LabState(plan, StoreWorkload(), continuous=continuous, began=0.0)
    state.on_notice(0, control.Hosting(1, "start", 1), 0.0)
    state.drain()
    return state


def commands(state, kind):
    told = (each.command for each in state.drain() if isinstance(each, effects.Tell))
    return [command for command in told if isinstance(command, kind)]


def read_delayed(state, delayed, now):
    reading = control.ServiceReading(ClientCounters(0, 0, 0, 0, 0, delayed))
    state.services[0].readings.take(2, now, reading)
    count_delayed(state, now)


def test_a_flapping_link_is_one_reroute_timed_from_its_last_change():
    state = new_state(routes="ospf", routing="ecmp")
    read_delayed(state, 7, 9.0)
    for at, kind in enumerate([actions.CutLink, actions.RestoreLink, actions.CutLink], 10):
        apply_action(state, kind("0", "1"))
        follow_routes(state, Outlook(False, at), at + 0.5)
    assert state.truth.world("0").converging and not commands(state, control.StartSearch)
    follow_routes(state, Outlook(True, 12.0), 14.5)
    assert not state.truth.converging and commands(state, control.StartSearch)
    read_delayed(state, 20, 15.0)
    read_delayed(state, 47, 16.5)
    [told] = [each.reroute for each in state.drain() if isinstance(each, events.Rerouted)]
    assert (
        [told] == list(state.reroutes.done) == [Reroute(at=12, seconds=2.5, changes=3, delayed=40)]
    )
    assert not state.flags


def test_a_node_whose_bird_is_down_is_cut_off_and_only_an_unasked_death_is_flagged():
    state = new_state(routes="ospf", routing="ecmp")
    apply_action(state, actions.CrashBird("1"))
    follow_routes(state, Outlook(True, stopped=frozenset({1})), 5.0)
    assert state.truth.world("0").costs == pytest.approx({"0": 1, "2": 1, "3": 2 / 3})
    assert state.services[0].health.unserved == ["1"] and not state.flags
    follow_routes(state, Outlook(False, stopped=frozenset({1, 2})), 6.0)
    assert "BIRD died at 2" in next(iter(state.flags))
    state.drain()
    apply_action(state, actions.RestartBird())
    started = [e for e in state.drain() if isinstance(e, effects.OnNetwork)]
    assert started == [effects.OnNetwork(Network.set_routing_daemon, (n, True)) for n in (1, 2)]


@pytest.mark.parametrize(("settings", "flagged"), [({}, True), ({"loss": "10"}, False)])
def test_routes_that_change_by_themselves_are_flagged_unless_links_lose_hellos(settings, flagged):
    state = new_state(routes="ospf", routing="ecmp", **settings)
    follow_routes(state, Outlook(False), 100.0)
    follow_routes(state, Outlook(True), 103.0)
    count_delayed(state, math.inf)
    assert list(state.reroutes.done) == [Reroute(at=100, seconds=3, changes=0, delayed=0)]
    assert bool(state.flags) == flagged


@pytest.mark.parametrize("continuous", [False, True])
def test_a_round_that_convergence_spoils_is_flagged_unless_another_will_follow(continuous):
    state = new_state(continuous, routes="ospf")
    apply_action(state, actions.CutLink("0", "1", silent=True))
    state.on_notice(0, search.Counted(500, {0: 500}, [], [1], False), 1.0)
    assert any("OSPF was finding new routes" in flag for flag in state.flags) != continuous
    assert bool(state.flags) != continuous


@pytest.mark.parametrize(
    ("arrived", "lost", "flag"),
    [(810, 190, None), (600, 400, "more requests than its links' loss"), (600, 190, "not count")],
)
def test_only_the_links_own_losses_are_excused(arrived, lost, flag):
    state = new_state(loss="20")
    links = [(2, 1, 250), (1, 0, 450), (3, 0, 250)]
    state.on_notice(0, search.Counted(arrived, {0: arrived}, links, [], True, lost), 1.0)
    assert [flag in each for each in state.flags] == [True] * bool(flag)


@pytest.mark.parametrize(("burst", "advice"), [(False, "Lower --rate"), (True, "--no-burst")])
def test_the_advice_after_a_short_count_suits_the_kind_of_round(burst, advice):
    state = new_state(burst=burst)
    state.on_notice(0, search.Counted(10, {0: 10}, [], [], True, 0), 1.0)
    assert [advice in each for each in state.flags] == [True]


@pytest.mark.parametrize(("change", "links"), [("capacity", "limited"), ("delay", "delayed")])
def test_daemons_hear_that_a_link_now_has_a_queue(change, links):
    state = new_state()
    assert daemon_config(state, 0, 0).links == "plain"
    apply_action(state, actions.SetLink("1", "0", **{change: 10}))
    assert [each.links for each in commands(state, control.Configure)] == [links] * 4
    assert daemon_config(state, 0, 1).links == links


def test_set_link_changes_the_true_costs_and_the_daemons_patience():
    state = new_state(delay="10", distance="rtt")
    first, before = state.plan, state.tuning.timeout_s
    apply_action(state, actions.SetLink("1", "0", delay=200, loss=1))
    configures = commands(state, control.Configure)
    assert len(configures) == 4 and configures[0].resend_s and configures[0].timeout_s > before
    assert state.truth.world("0").costs["0"] == pytest.approx(2 * (200 + 210 + 10) / 4)
    assert first.graph.edges["0", "1"] == {"delay_ms": 10}


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (actions.SetLink("0", "1"), "Say what to change"),
        (actions.SetLink("0", "2", loss=1), "no link between"),
        (actions.SetLink("0", "1", loss=math.nan), "from 0 to 50 percent"),
        (actions.SetLink("0", "1", capacity=-1), "0 or from 0.01"),
        (actions.SetLink("0", "1", delay=1, jitter=2), "more than its delay"),
        (actions.SetLink("0", "1", queue=5), "set a capacity too"),
        (actions.CrashBird("0"), "--routes ospf"),
    ],
)
def test_a_refused_change_changes_nothing(action, words):
    state = new_state()
    before = state.truth
    with pytest.raises(InputError, match=words):
        apply_action(state, action)
    assert state.truth is before and not state.drain()


def test_counters_are_read_again_after_a_stall(monkeypatch):
    clock = iter([1.0, 1.3, 1.301, 1.302])
    monkeypatch.setattr(devices, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    counters = io.BytesIO(b"to1:" + b" 0" * 8 + b" 1500" + b" 0" * 7)
    assert devices.sent_bytes(counters) == (1.301, {"to1": 1500})


def test_a_links_use_follows_its_capacity_of_the_moment():
    graph, use = nx.Graph([("a", "b")]), LinkUse("ab")

    def take(at, sent):
        """The idle direction's router is read at another time."""
        return use.take({(0, 1): (at, sent), (1, 0): (2 * at, 5)}, graph)

    assert take(10.0, 99) == []
    assert take(11.0, 1_000_099) == [("a", "b", 10**6, 8, None)]
    graph.edges["a", "b"]["capacity_mbps"] = 4
    assert take(12.0, 1_500_099) == [("a", "b", 1_500_000, 4, 1)]
    assert use.any_full
    assert take(13.0, 1_500_099) == []
    assert use.summary() == [LinkTraffic("a", "b", 1_500_000, 4, 8, mean_use=0.5, peak_use=1)]
