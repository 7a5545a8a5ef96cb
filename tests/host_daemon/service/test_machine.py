"""What the protocol does in particular situations, on a simulated network."""

import math
import random

import pytest

from host_daemon.service import STEPS, effects
from host_daemon.service.messages import (
    MAX_SEARCH_STATE,
    Ack,
    Append,
    Configuration,
    Member,
    Notice,
    Relay,
    decode_message,
)
from tests.support.service_world import CONTROLLER, World, entry
from traffic_gen.wire import MALFORMED, encode


def serving(seed=1, *, standby=True, **options):
    """Node 0 serves, with node 1 as its standby, and every client has been answered."""
    world = World(seed, standby=standby, **options)
    world.found(0, [1])
    settle(world, 0, 1 if standby else None)
    for node in world.nodes:
        world.request(node)
    assert world.run(10, world.all_answered)
    world.heard.clear()
    return world


def settle(world, host, standby):
    assert world.run(20, lambda: world.placement() == (host, standby)), world.placement()


def reasons(world):
    return [(node, effect.reason) for node, effect in world.told(effects.Hosting)]


def failures(world):
    return [(effect.target, effect.why) for _, effect in world.told(effects.HandoverFailed)]


def test_a_move_takes_every_step_and_brings_in_the_runner_up():
    world = serving()
    world.load(200, 1)
    world.hand_over(2, [3], b"visited")
    settle(world, 2, 3)
    world.audit()

    steps = [(node, effect.step) for node, effect in world.told(effects.Progress)]
    assert steps == [(0, step) for step in STEPS[:-2]] + [(2, step) for step in STEPS[-2:]]
    assert [(node, e.reason, e.search_state) for node, e in world.told(effects.Hosting)] == [
        (2, "move", b"visited")
    ]
    assert [node for node, _ in world.told(effects.Released)] == [0]
    assert [(node, e.node) for node, e in world.told(effects.StandbyChanged)] == [(2, 3)]
    assert world.sent["Relay"] > 0


def test_the_pause_is_at_most_a_round_trip_however_long_the_copy_takes():
    for seed in range(10):
        world = serving(seed, delay=0.01)
        world.jitter = 0
        for number in range(2000):  # evenly, since a chance lull would count as the pause
            world.after(number / 2000, world.request, number % 5)
        world.after(0.1, world.hand_over, 2, [3])
        world.run(1.1)
        [(node, gap)] = world.told(effects.Gap)
        assert node == 2
        assert world.delay <= gap.seconds < 2.5 * world.delay


@pytest.mark.parametrize(
    ("evidence", "least", "most"), [("refusal", 0, 0.4), ("no route", 0.9, 1.1), ("none", 2.9, 3.1)]
)
def test_the_gap_of_a_takeover_is_the_time_taken_to_be_sure(evidence, least, most):
    world = serving()
    world.icmp = evidence != "none"
    world.load(200, 5)
    world.run(0.5)
    world.kill(0)
    if evidence == "no route":
        world.isolate({0})
    assert world.run(5, lambda: world.told(effects.Gap))
    assert least < world.told(effects.Gap)[0][1].seconds < most


def test_with_no_requests_the_gap_is_zero():
    world = serving()
    world.hand_over(2)
    world.run(3)
    assert world.told(effects.Gap) == [(2, effects.Gap(0.0))]


def test_nodes_without_a_copy_keep_no_state_and_set_no_timer():
    world = serving()
    world.hand_over(2, [3])
    settle(world, 2, 3)
    world.run(0.1)
    assert [node for node, m in world.machines.items() if m.role is not None] == [2, 3]
    assert [node for node, m in world.machines.items() if m.deadline < math.inf] == [2, 3]


def test_the_standby_needs_no_second_copy_to_become_the_host():
    world = serving()
    world.hand_over(1, [0])
    settle(world, 1, 0)
    assert world.sent["Snapshot"] == 1


def test_with_no_standby_wanted_the_old_host_is_let_go():
    world = serving(standby=False)
    world.load(100, 1)
    world.hand_over(2, [3])
    settle(world, 2, None)
    world.audit()
    assert world.sent["Snapshot"] == 1


def test_without_the_controller_the_old_host_keeps_serving():
    world = serving()
    world.kill(CONTROLLER)
    world.load(100, 4)
    world.hand_over(2)
    world.run(4.1)
    assert failures(world) == [(2, "the controller does not answer")]
    assert world.all_answered()
    world.restart(CONTROLLER)
    world.run(2)
    assert world.placement() == (0, 1)


def test_a_move_that_was_granted_unheard_is_completed_later():
    world = serving()

    def on_step(_node, step):
        if step == "proposed":
            world.cut.add((CONTROLLER, 0))

    world.on_step = on_step
    world.load(100, 5)
    world.hand_over(2, [3], b"kept")
    world.run(5.1)
    assert failures(world) == [(2, "the controller does not answer")]
    assert world.all_answered()
    world.heal()
    settle(world, 2, 3)
    assert world.told(effects.Hosting)[0][1].search_state == b"kept"
    world.audit()


def test_impossible_moves_are_refused_with_the_reason():
    world = serving()
    world.kill(4)
    world.hand_over(0)
    world.call(3, lambda machine: machine.hand_over(2, [], b""))
    world.hand_over(4)
    world.hand_over(2)
    world.run(1)
    assert failures(world) == [
        (0, "the target has the service already"),
        (2, "this node does not have the service"),
        (2, "another hand-over is under way"),
        (4, "the state could not be copied: unreachable"),
    ]
    assert world.placement() == (0, 1)
    with pytest.raises(ValueError, match="search state"):
        world.hand_over(2, [], bytes(MAX_SEARCH_STATE + 1))


def test_dead_candidates_do_not_hide_a_living_one():
    world = serving()
    for node in (0, 2, 3):
        world.kill(node)
    settle(world, 1, 4)


def test_a_host_that_restarts_is_replaced_sooner_than_a_silent_one():
    world = serving()
    world.icmp = False
    world.kill(0)
    world.restart(0)
    assert world.run(0.6, lambda: reasons(world) == [(1, "takeover")])


@pytest.mark.parametrize("seed", range(5))
def test_a_host_that_is_cut_off_loses_the_service_and_answers_nothing(seed):
    world = serving(seed)
    world.isolate({0})
    world.request(0)
    settle(world, 1, 2)
    world.run(1)
    assert reasons(world) == [(1, "takeover")]
    assert world.books[0].unanswered
    world.heal()
    world.audit()


@pytest.mark.parametrize("seed", range(5))
def test_a_standby_that_has_only_just_come_in_takes_over_from_a_host_that_is_cut_off(seed):
    world = serving(seed)
    world.kill(1)
    settle(world, 0, 2)
    world.isolate({0})
    settle(world, 2, 3)


@pytest.mark.parametrize("seed", range(5))
def test_a_standby_that_is_cut_off_does_not_take_the_service_with_it(seed):
    world = serving(seed)
    world.isolate({1})
    settle(world, 0, 2)
    world.run(6)
    assert reasons(world) == []
    assert world.placement() == (0, 2)


def test_the_last_two_nodes_fail_over_though_no_witness_answers():
    world = serving()
    for node in (0, 2, 3, 4):
        world.kill(node)
    settle(world, 1, None)


def test_a_frozen_host_wakes_to_find_itself_replaced():
    world = serving()
    world.load(100, 5)
    world.freeze(0, 4)
    world.run(4.1)
    assert world.primaries() == [1]
    assert [node for node, _ in world.told(effects.Released)] == [0]
    world.audit()


def test_a_slow_daemon_or_a_short_change_of_routes_is_no_failure():
    world = serving()
    for node in (0, 1):
        world.freeze(node, 2.5)
        world.run(3)
        world.isolate({node})
        world.run(0.6)
        world.heal()
        world.run(1)
    assert world.heard == []


def test_a_stall_of_the_whole_machine_is_no_failure():
    world = serving()
    for node in world.nodes:
        world.freeze(node, 10 + node / 10)
    world.run(15)
    assert world.heard == []


@pytest.mark.parametrize(("delay", "loss"), [(0.5, 0.0), (0.002, 0.1), (0.1, 0.1)])
def test_long_and_lossy_links_raise_no_false_alarm(delay, loss):
    world = serving(delay=delay)
    world.loss = loss
    world.load(20, 120)
    world.run(60)
    world.hand_over(2, [3])
    world.run(60)
    assert reasons(world) == [(2, "move")]
    assert [e.node for _, e in world.told(effects.StandbyChanged)] == [3]
    world.audit()


def test_a_restarted_node_learns_where_to_relay():
    world = serving()
    world.kill(3)
    world.restart(3)
    request = entry(world.books[4].open(world.now))
    for _ in range(2):
        world.call(3, lambda machine: machine.on_request(request, world.now))
        world.run(0.05)
    assert world.all_answered()


def test_stale_messages_are_counted_and_change_nothing():
    world = serving()
    old = world.machines[0].role.configuration
    world.hand_over(2, [3])
    settle(world, 2, 3)
    world.run(1)
    for context in world.contexts.values():
        context.ignored.clear()
    for node, message in [
        (3, Append(old.epoch, old.standby.copy, 5, [], 5, 0, 0, 0)),
        (2, Ack(old.standby.copy, 5)),
        (2, Notice(old)),
    ]:
        world.call(node, lambda machine, m=message: machine.on_message(0, m, world.now))
    world.run(2)
    assert (world.contexts[2].ignored, world.contexts[3].ignored) == ({"stale": 2}, {"stale": 1})
    assert world.placement() == (2, 3)


def test_damaged_messages_never_crash_a_daemon():
    rng = random.Random(1)
    decoded = 0
    for seed in range(60):
        world = serving(seed)
        current = world.machines[0].role.configuration
        request = entry(world.books[2].open(world.now))
        samples = [
            Append(current.epoch, current.standby.copy, 5, [request], 5, 1.0, 0.0, 0.0),
            Ack(current.standby.copy, 5, True, 1.0),
            Notice(current, (1, 1)),
            Notice(Configuration(current.epoch + 1, current.primary, Member(3, (1, 1)))),
            Notice(Configuration(current.epoch + 1, current.standby, current.primary)),
            Relay(request, 1),
        ]
        for _ in range(100):
            data = bytearray(encode(rng.choice(samples)))
            data[rng.randrange(len(data))] = rng.choice((0, 1, 3, 127, rng.randrange(256)))
            try:
                message = decode_message(data)
            except MALFORMED:
                continue
            decoded += 1
            node = rng.randrange(3)
            world.now += 0.001
            world.machines[node].on_message(int(not node), message, world.now)
            world.machines[node].advance(world.now)
    assert decoded > 1000
