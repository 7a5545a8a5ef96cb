"""A lab's state, with no lab: what comes out must add up to what went in, in any order."""

import asyncio
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from cdsma.errors import InputError, RunError
from host_daemon import control
from host_daemon.search import effects as search
from testbed.network import Network
from testbed.record import events
from testbed.spec import actions
from testbed.worker import effects
from testbed.worker.apply_action import apply_action
from testbed.worker.latency import summarise
from testbed.worker.mover import Mover
from testbed.worker.score import score
from testbed.worker.service_state import GAP_WAIT
from testbed.worker.state import LabState
from testbed.worker.workload import StoreWorkload
from tests.support.daemon_answers import account_of_an_idle_host, reading_of
from tests.support.plans import plan_for
from traffic_gen.client import ClientCounters

PLAN = plan_for("grid:3x3", start="0", demand="uniform", rate=900.0, window=1.0)


def new_state(continuous=False):
    state = LabState(PLAN, StoreWorkload(), continuous=continuous, began=0.0)
    state.on_notice(0, control.Hosting(1, "start", 1), 0.0)
    state.drain()
    return state


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def told(kind, outputs):
    return [tell.node for tell in only(effects.Tell, outputs) if isinstance(tell.command, kind)]


def count(state, total, silent=()):
    state.on_notice(0, search.Counted(total, {0: total}, [], list(silent), True), 1.0)


class Machine:
    """Processes and links as the effects leave them. It lags behind the state, as a real one."""

    def __init__(self, state, rng):
        self.state, self.rng, self.now = state, rng, 0.0
        self.daemons, self.routers, self.cut = set(range(9)), set(range(9)), set()
        self.controller, self.routing = True, "sp"
        self.hosts, self.epoch = [0], 1
        self.todo, self.deaths, self.events = [], [], []
        self.acting = False

    def collect(self):
        for output in self.state.drain():
            (self.todo if isinstance(output, effects.Effect) else self.events).append(output)

    def act(self):
        if self.acting:
            return
        rng = self.rng
        node, link = str(rng.randrange(9)), rng.choice(list(PLAN.graph.edges))
        action = rng.choice(
            [
                actions.CrashNode(node),
                actions.CrashDaemon(node),
                actions.CrashHost(),
                actions.RestartNode(node),
                actions.RestartNode(),
                actions.CutLink(*rng.sample(link, 2)),
                actions.RestoreLink(*rng.sample(link, 2)),
                actions.CutLink("0", "8"),
                actions.CrashController(),
                actions.RestartController(),
                actions.HotSpot(node),
                actions.SetRouting(rng.choice(["sp", "ecmp"])),
            ]
        )
        before = self.state.truth
        try:
            apply_action(self.state, action)
        except InputError:
            assert self.state.truth is before and not self.state.drain()
        else:
            self.state.begin_action()
            self.acting = True

    def work(self):
        match self.todo.pop(0) if self.todo else None:
            case effects.KillDaemon(node):
                self.daemons.discard(node)
                self.deaths = [each for each in self.deaths if each != node]
            case effects.StartDaemons(nodes):
                assert self.daemons.isdisjoint(nodes) and self.routers.issuperset(nodes)
                self.daemons.update(nodes)
            case effects.OnNetwork(Network.set_node, (node, up)):
                (self.routers.add if up else self.routers.discard)(node)
            case effects.OnNetwork(Network.set_link, (one, other, up, _)):
                (self.cut.discard if up else self.cut.add)((str(one), str(other)))
            case effects.SetControllerUp(up):
                self.controller = up
            case effects.OnNetwork(Network.set_routing, (routing,)):
                self.routing = routing
            case None if self.acting:
                self.acting = False
                self.state.end_action()

    def die(self):
        dying = self.rng.sample(sorted(self.daemons), min(len(self.daemons), 6))
        self.daemons.difference_update(dying)
        self.deaths += dying

    def notice_death(self):
        if self.deaths:
            self.state.on_death(self.deaths.pop(self.rng.randrange(len(self.deaths))))

    def take_over(self):
        if others := sorted(self.daemons - {self.hosts[-1]}):
            self.hosts.append(node := self.rng.choice(others))
            self.epoch += 1
            self.state.on_notice(node, control.Hosting(self.epoch, "takeover", None), self.now)

    def talk_from_the_past(self):
        if self.epoch > 1:
            stale = control.Hosting(self.epoch - 1, "move", None)
            self.state.on_notice(self.hosts[-2], stale, self.now)

    def wait(self):
        self.now += self.rng.choice([0.001, GAP_WAIT])
        self.state.advance(self.now)


@pytest.mark.parametrize("seed", range(100))
def test_the_truth_is_what_happened_whatever_came_at_once(seed):
    rng, state = random.Random(seed), new_state(continuous=bool(seed % 2))
    machine = Machine(state, rng)
    steps = [machine.act, machine.work, machine.notice_death, machine.wait] * 4
    steps += [machine.die, machine.take_over, machine.talk_from_the_past]
    for _ in range(150):
        rng.choice(steps)()
        machine.collect()
    while machine.todo or machine.deaths or machine.acting or state.deadline < float("inf"):
        for step in (machine.work, machine.notice_death, machine.wait, machine.collect):
            step()

    truth = state.truth
    assert truth.down == {str(node) for node in range(9) if node not in machine.daemons}
    assert truth.nodes_down == {str(node) for node in range(9) if node not in machine.routers}
    assert truth.nodes_down.isdisjoint(truth.daemons_down)
    assert truth.links_down == machine.cut
    assert (truth.controller_up, state.plan.settings.routing) == (
        machine.controller,
        machine.routing,
    )
    assert sum(state.plan.demand.values()) == pytest.approx(1)
    assert state.services[0].placement.path == [str(node) for node in machine.hosts]
    assert [placed.host for placed in only(events.Placed, machine.events)] == state.services[
        0
    ].placement.path[1:]
    assert [note.text for note in only(events.Note, machine.events)] == list(state.flags)


def test_six_deaths_at_once_are_six_and_all_are_restarted():
    state = new_state()
    for node in range(3, 9):
        state.on_death(node)
    assert state.truth.world("0").daemons_down == list("345678")
    assert len(state.flags) == 6
    apply_action(state, actions.RestartNode())
    assert only(effects.StartDaemons, state.drain()) == [effects.StartDaemons((3, 4, 5, 6, 7, 8))]


def test_a_dead_client_counts_once_even_if_its_last_reading_comes_late():
    state = new_state()
    counters = ClientCounters(**dict.fromkeys(ClientCounters.__struct_fields__, 10))
    reading = {4: reading_of(1.0, counters)}
    state.on_readings(reading)
    state.on_death(4)
    assert state.on_readings(reading).answered == 10


def test_news_of_a_move_waits_for_its_gap_but_not_for_long():
    state = new_state()
    state.on_notice(3, control.Hosting(2, "move", 0), 1.0)
    assert not state.drain()
    state.on_notice(3, control.Gap(7.0), 1.01)
    assert [placed.gap_ms for placed in state.drain()] == [7.0]
    state.on_notice(4, control.Hosting(3, "move", 3), 1.04)
    state.advance(1.0 + GAP_WAIT)
    assert not state.drain()
    state.advance(state.deadline)
    assert [(placed.host, placed.gap_ms) for placed in state.drain()] == [("4", None)]


def test_a_move_waits_for_the_hand_over_under_way_and_then_asks_the_new_host():
    state = new_state()
    state.on_notice(0, search.Entered(1, "handover", [3]), 1.0)
    apply_action(state, actions.Move("8"))
    assert not told(control.MoveTo, state.drain())
    state.on_notice(3, control.Hosting(2, "move", 0), 2.0)
    state.advance(3.0)
    assert told(control.MoveTo, state.drain()) == [3]
    state.on_notice(3, control.HandoverFailed("no way"), 4.0)
    placement = state.services[0].placement
    assert (placement.wanted, placement.failure, placement.handing_over) == (None, "no way", False)


def test_a_round_is_held_to_the_rate_only_if_nothing_disturbed_it():
    state = new_state()
    apply_action(state, actions.CrashDaemon("4"))
    apply_action(state, actions.RestartNode())
    state.begin_action()
    state.on_notice(0, search.Entered(1, "advertise"), 0.0)
    state.end_action()
    count(state, 500, silent=[4])
    assert not state.flags
    state.on_notice(0, search.Entered(2, "advertise"), 0.0)
    count(state, 900)
    assert not state.flags
    count(state, 500, silent=[4])
    assert len(state.flags) == 2


@pytest.mark.parametrize("crashed", [False, True])
def test_only_a_takeover_from_a_live_host_is_flagged(crashed):
    state = new_state()
    if crashed:
        apply_action(state, actions.CrashHost())
        apply_action(state, actions.RestartNode())
    state.on_notice(1, control.Hosting(2, "takeover", None), 1.0)
    state.advance(2.0)
    assert bool(state.flags) != crashed


def test_every_daemon_gets_the_policy_as_it_was_when_it_was_set(tmp_path):
    state, file = new_state(), tmp_path / "mine.py"
    for version in ("1", "2"):
        file.write_text(code := f"def policy(view):\n    return {{view.host: {version}}}\n")
        apply_action(state, actions.SetPolicy(str(file)))
        sources = [tell.command.rules.source for tell in only(effects.Tell, state.drain())]
        assert sources == [code.encode()] * 9


def reading(at, **spans):
    counters = ClientCounters(**dict.fromkeys(ClientCounters.__struct_fields__, 0))
    return {0: reading_of(at, counters, **spans)}


def test_latency_is_split_and_leaves_out_the_requests_that_a_move_touched():
    state = new_state()
    state.on_readings(reading(0.5))
    state.on_notice(0, search.Entered(1, "handover", [3]), 2.0)
    state.on_notice(3, control.Hosting(2, "move", 0), 3.0)
    state.on_notice(3, control.Gap(1.0), 3.0)
    state.on_readings(
        reading(
            5.0,
            latencies=[(1.0, 0.03), (1.5, 0.05), (1.9, 0.9), (2.9, 0.9), (4.0, 0.01), (4.5, 0.02)],
            standby_waits=[(1.0, 0.008), (4.0, 0.004)],
            round_trips=[(1.0, 0.039, 7, 1, 0), (4.0, 0.0145, 7, 2, 0)],
            stays=[(1.0, 0.009, 7, 1, 0), (1.2, 0.5, 7, 1, 1.2), (4.0, 0.0045, 7, 2, 0)],
        )
    )
    readings = state.services[0].readings
    (before, _), (after, _) = summarise([readings.before]), summarise([readings.after])
    assert (before.mean_ms, before.path_ms, before.standby_ms, before.machine_ms) == (40, 30, 8, 2)
    assert (after.mean_ms, after.path_ms, after.standby_ms, after.machine_ms) == (15, 10, 4, 1)
    assert (after.requests, after.percentiles_ms[::50]) == (2, [10, 15, 20])


@pytest.mark.parametrize(
    ("total", "flag"), [(0.022, None), (0.05, "The machine added"), (0.015, "Latency's parts c")]
)
def test_a_large_share_of_the_machine_in_latency_is_flagged(total, flag):
    state = new_state()
    state.on_readings(reading(0.5))
    timed = {"round_trips": [(1, 0.02, 7, 1, 0)], "stays": [(1, 0.01, 7, 1, 0)]}
    state.on_readings(reading(2.0, latencies=[(1, total)] * 2, standby_waits=[(1, 0.01)], **timed))
    account = account_of_an_idle_host()
    result = score(
        state, {0: account}, first_costs=[1], dropped=0, startup_s=0, total_s=0, machine={}
    )
    assert [each[:17] for each in result.flags] == [flag] * bool(flag)
    latency = result.latency_after
    parts = [latency.path_ms, latency.standby_ms, latency.machine_ms]
    assert parts == [None] * 3 if total < 0.02 else sum(parts) == pytest.approx(latency.mean_ms)


@pytest.mark.parametrize("granted", [False, True])
@pytest.mark.parametrize("error", [RunError("no room"), ZeroDivisionError("no room")])
def test_the_daemon_that_waits_for_a_move_hears_of_any_error(error, granted):
    class Failing(StoreWorkload):
        def move(self, node, handover):
            raise error

    state, heard = LabState(PLAN, Failing(), continuous=False, began=0.0), []
    with ThreadPoolExecutor(1) as thread:
        mover = Mover(state, thread, lambda: None, lambda *told: heard.append(told))

        async def move():
            await (mover.move(3) if granted else mover.prepare(0, 3))

        with nullcontext() if isinstance(error, RunError) else pytest.raises(ZeroDivisionError):
            asyncio.run(move())
    [(node, command)] = heard
    assert node == (3 if granted else 0) and "no room" in command.error
