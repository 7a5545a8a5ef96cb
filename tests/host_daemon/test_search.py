"""The search protocol, driven through loss, repeats, skew and crashes."""

import random

import msgspec
import networkx as nx
import pytest

from cdsma.decision import Rules
from cdsma.model import Model, shares
from cdsma.network import RoutedGraph
from cdsma.reports import map_demand
from cdsma.routing import Links
from host_daemon import messages
from host_daemon.messages import Advertisement, PingOrder, RoundId
from host_daemon.search.effects import Chose, Counted, Ended, Entered, Send
from tests.support.search_world import SearchWorld


def grid(side=5):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def skewed(nodes, heavy):
    return [200 if node == heavy else 4 + node % 7 for node in range(nodes)]


def model_search(graph, rates, start, rules, hosts=None):
    network = RoutedGraph(Links(graph, None), "sp", "hops")
    return list(Model(network, [rate / sum(rates) for rate in rates], hosts).search(start, rules))


CASES = {
    "plain": (Rules(size=4), None),
    "verified": (Rules(size=3, policy="verified"), None),
    "lom": (Rules(size=4, policy="lom"), None),
    "radius": (Rules(size=4, radius=2), None),
    "hosts": (Rules(size=3), [0, 2, 4, 10, 12, 18, 20]),
    "path": (Rules(size=4, reports="path"), None),
    "path, verified": (Rules(size=3, policy="verified", reports="path"), None),
    "path, radius": (Rules(size=4, radius=2, reports="path"), None),
    "path, hosts": (Rules(size=3, reports="path"), [0, 2, 4, 10, 12, 18, 20]),
    "hop": (Rules(size=4, policy="hop"), None),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("loss", [0.0, 0.1, 0.25])
def test_the_search_takes_the_models_path(case, loss):
    rules, hosts = CASES[case]
    graph, rates = grid(), skewed(25, 18)
    steps = model_search(graph, rates, 0, rules, hosts)
    assert len(steps) > 1
    for seed in range(2):
        world = SearchWorld(graph, rates, 0, seed=seed, rules=rules, hosts=hosts)
        world.loss = world.repeat = loss
        world.jitter = loss / 2
        assert world.search() == Ended(moves=len(steps) - 1)
        assert world.path == [step.host for step in steps]
        assert all(c.balanced and not c.silent for c in world.heard(Counted))


@pytest.mark.parametrize("radius", [None, 3])
def test_paths_pass_a_dead_daemon_and_map_demand_as_the_model_does(radius):
    graph, rates, rules = grid(), skewed(25, 18), Rules(size=6, radius=radius, reports="path")
    world = SearchWorld(graph, rates, 0, rules=rules)
    world.crash(2)
    world.search()
    first = world.heard(Chose)[0].decision
    assert {1, 3} <= set(first.subgraph) and world.heard(Counted)[0].balanced
    model = Model(RoutedGraph(Links(graph, None), "sp", "hops"), shares(world.rates))
    exact = map_demand(0, model.survey(0), first.subgraph)
    assert first.effective_demand == pytest.approx(exact, abs=0.01)


def test_hop_sends_no_message_even_in_a_lab_that_stays_up():
    rules = Rules(size=4, policy="hop")
    world = SearchWorld(nx.path_graph(7), skewed(7, 5), 0, rules=rules, continuous=True)
    world.search()
    world.rates[:] = skewed(7, 1)
    world.run(20)
    assert world.path == [0, 1, 2, 3, 4, 5, 4, 3, 2, 1] and not world.sent


def test_without_loss_the_messages_are_those_that_the_model_counts():
    graph, rates, rules = grid(), skewed(25, 18), Rules(size=4, policy="verified")
    world = SearchWorld(graph, rates, 0, rules=rules)
    world.search()
    steps = model_search(graph, rates, 0, rules)
    expected = sum((step.messages for step in steps[1:]), steps[0].messages)
    del expected["ping"]
    assert world.sent == expected


@pytest.mark.parametrize("seed", range(6))
def test_skewed_windows_make_no_demand_appear_or_vanish(seed):
    """The flood takes longer than a window, and requests outrun it."""
    world = SearchWorld(grid(4), skewed(16, 15), 0, seed=seed, ecmp=True, window=0.3)
    world.jitter, world.hop_time, world.loss = 0.2, 0.02, 0.1
    world.search()
    assert world.sent["poll"]
    totals = {count.total for count in world.heard(Counted)}
    assert totals <= set(world.marked.values())
    for count, host in zip(world.heard(Counted), world.path, strict=True):
        assert count.balanced
        arriving = sum(sent for _, hop, sent in count.links if hop == host)
        assert 0 <= count.total - arriving <= 0.3 * world.rates[host] + 1
    for chosen in world.heard(Chose):
        assert sum(chosen.decision.effective_demand.values()) == pytest.approx(1)


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_bursts_count_every_request_of_a_window_in_a_fraction_of_its_time(loss):
    graph, rates, rules = grid(), [rate / 50 for rate in skewed(25, 18)], Rules(size=4)
    world = SearchWorld(graph, rates, 0, rules=rules, window=50.0, burst=True)
    world.loss = world.repeat = loss
    world.search()
    assert world.path == [step.host for step in model_search(graph, rates, 0, rules)]
    counts = {(c.total, c.balanced, len(c.silent)) for c in world.heard(Counted)}
    assert counts == {(sum(skewed(25, 18)), True, 0)}
    assert world.now < 25
    if not loss:
        assert (world.sent["report"], world.sent["poll"]) == (24 * len(world.path), 0)


def test_a_burst_that_went_to_an_old_host_is_measured_again():
    world = SearchWorld(grid(3), [1] * 9, 4, window=50.0, burst=True)
    world.stale_switches[8] = 0
    world.search()
    [count] = world.heard(Counted)
    assert (count.total, count.balanced, count.load[0], len(world.marked)) == (450, True, 50, 2)


def test_a_dead_daemon_does_not_hold_up_a_burst():
    world = SearchWorld(grid(3), [1] * 9, 0, window=50.0, burst=True)
    world.crash(8)
    world.search()
    assert {(c.total, *c.silent) for c in world.heard(Counted)} == {(400, 8)}


@pytest.mark.parametrize("burst", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_on_lossy_links_a_round_is_measured_once_and_every_request_is_accounted_for(burst, seed):
    rates, config = [rate / 5 for rate in skewed(25, 18)], {"window": 5.0, "resend_s": 0.025}
    world = SearchWorld(grid(), rates, 0, seed=seed, ecmp=True, burst=burst, **config)
    world.request_loss, world.loss = 0.05, 0.4
    assert world.search().problem is None
    counts = world.heard(Counted)
    assert len(counts) == len(world.marked) == len(world.path) > 1
    assert [count.total + count.lost for count in counts] == list(world.marked.values())
    assert all(count.lost and count.balanced and not count.silent for count in counts)
    assert not burst or world.now < 2 * len(counts)


def test_dropped_requests_are_noticed():
    world = SearchWorld(grid(3), [50] * 9, 4)
    world.request_loss = 0.05
    world.search()
    assert [count.balanced for count in world.heard(Counted)] == [False]


def test_nodes_behind_a_dead_daemon_still_count():
    world = SearchWorld(nx.path_graph(6), skewed(6, 5), 0, rules=Rules(size=6))
    world.crash(2)
    world.search()
    assert world.host == 5
    assert [count.silent for count in world.heard(Counted)] == [[2], [2]]
    assert world.heard(Counted)[0].load[5] == 200


def test_a_member_that_dies_before_it_pings_is_not_chosen():
    world = SearchWorld(nx.path_graph(4), skewed(4, 3), 0, rules=Rules(size=4), pace=0.1)
    world.machines[0].leader.want_search()
    world.advance(0)
    world.run(60, until=lambda: world.heard(Counted))
    world.crash(3)
    world.run(60, until=lambda: world.heard(Chose))
    assert world.heard(Chose)[0].silent == [3]
    assert world.heard(Chose)[0].decision.target == 2


def test_a_failed_handover_ends_the_search_where_it_is():
    world = SearchWorld(grid(), skewed(25, 18), 0)
    world.handovers_fail = True
    ended = world.search()
    assert (world.path, ended.moves) == ([0], 0)
    assert "no controller" in ended.problem


def test_a_failing_policy_fails_the_search(tmp_path):
    (tmp_path / "bad.py").write_text("def policy(view):\n    return 1 / 0\n")
    world = SearchWorld(grid(3), [9] * 9, 0, rules=Rules(3, str(tmp_path / "bad.py")))
    ended = world.search()
    assert ended.failed
    assert "ZeroDivisionError" in ended.problem


def test_with_no_demand_the_service_stays():
    world = SearchWorld(grid(3), [0] * 9, 0)
    assert "No request was counted" in world.search().problem


def test_step_mode_waits_between_rounds():
    world = SearchWorld(grid(), skewed(25, 18), 0, step=True)
    world.machines[0].leader.want_search()
    world.advance(0)
    world.run(3)
    assert world.news == [Entered(1, "waiting")]
    world.machines[0].leader.go_ahead = True
    world.advance(0)
    world.run(5)
    assert len(world.path) == 2
    assert world.news[-1] == Entered(2, "waiting")


def test_noise_does_not_move_a_settled_service_but_a_hot_spot_does():
    """The four middle nodes of this grid tie exactly, so every sample favours one of them."""
    world = SearchWorld(grid(4), [15] * 16, 0, ecmp=True, continuous=True, interval=0.1)
    world.search()
    settled = list(world.path)
    world.run(600, until=lambda: len(world.heard(Ended)) > 100)
    assert len(world.heard(Ended)) == 101
    assert world.path == settled
    world.rates[15] = 600
    world.run(30, until=lambda: world.host == 15)
    assert world.host == 15


def test_a_node_reports_a_change_in_its_demand():
    world = SearchWorld(grid(4), skewed(16, 0), 0, continuous=True)
    world.search()
    world.run(20)
    assert (len(world.heard(Ended)), world.sent["change"]) == (1, 0)
    world.rates[0], world.rates[15] = 5, 200
    world.run(15)
    assert world.host == 15


def test_the_search_goes_on_after_a_takeover_in_mid_round():
    world = SearchWorld(grid(), skewed(25, 18), 0, continuous=True)
    world.machines[0].leader.want_search()
    world.advance(0)
    world.run(0.5)
    world.crash(0)
    world.become_host(1, takeover=True)
    world.run(60, until=lambda: world.heard(Ended))
    assert world.host == 18
    assert all(count.balanced for count in world.heard(Counted))


def test_malformed_and_stale_datagrams_are_counted_and_ignored():
    world = SearchWorld(grid(3), [9] * 9, 4)
    world.search()
    machine, rng = world.machines[0], random.Random(1)
    now = RoundId(1, 1)
    malformed = [
        b"",
        *(rng.randbytes(rng.randrange(1, 60)) for _ in range(200)),
        messages.encode(Advertisement(RoundId(9, 9), 4, 1.0, None, 1))[:-1],
        messages.encode(Advertisement(RoundId(9, 9), 9, 1.0, None, 1)),
        messages.encode(Advertisement(RoundId(9, 9), 4, float("nan"), None, 1)),
        messages.encode(PingOrder(now, 7, [500])),
        msgspec.msgpack.encode(["report", [1, 1], -1, {}, 0, True]),
    ]
    stale = [
        messages.encode(Advertisement(RoundId(0, 99), 3, 1.0, None, 1)),
        messages.encode(PingOrder(RoundId(0, 1), 0, [1])),
        messages.encode(messages.Report(now, 1, {}, 0, True)),
    ]
    for data in malformed + stale:
        machine.receive(1, data, world.now)
    assert machine.advance(world.now) == []
    assert machine.ignored == {"malformed": len(malformed), "stale": len(stale)}

    machine.receive(1, messages.encode(Advertisement(RoundId(2, 2), 4, 1.0, None, 1)), world.now)
    assert [e.node for e in machine.advance(world.now) if isinstance(e, Send)] == [3]


def test_demand_that_shifts_to_a_host_just_left_brings_the_service_back():
    world = SearchWorld(grid(4), skewed(16, 1), 0, continuous=True)
    world.machines[0].leader.want_search()
    world.advance(0)
    world.run(10, until=lambda: world.heard(Chose))
    world.rates[0], world.rates[1] = 300, 5
    world.run(30)
    assert world.path == [0, 1, 0]


def test_a_policy_that_always_wants_the_other_node_comes_to_rest(tmp_path):
    restless = tmp_path / "restless.py"
    restless.write_text("def policy(view):\n    return {view.host: 2, 1 - view.host: 1}\n")
    world = SearchWorld(grid(2), [9] * 4, 0, rules=Rules(3, str(restless)), continuous=True)
    world.search()
    world.run(60)
    assert world.path == [0, 1, 0, 1]


def test_a_decision_made_on_a_few_requests_does_not_stand_against_many():
    """As after a takeover, when most clients are still waiting to retry."""
    world = SearchWorld(grid(4), [6, *[0.2] * 15], 0, continuous=True)
    world.search()
    assert world.host != 15
    world.rates[:] = [*[10] * 15, 400]
    world.run(30)
    assert world.host == 15


@pytest.mark.parametrize("moment", [step / 10 for step in range(13)])
def test_a_shift_at_any_moment_of_a_round_is_followed(moment):
    """A round that sees a part of the shift is close to the next one, yet decides otherwise."""
    world = SearchWorld(grid(3), [10] * 9, 4, continuous=True)
    world.search()
    world.machines[4].leader.want_search()
    world.advance(4)
    world.run(moment)
    world.rates[1] = 100
    world.run(20)
    assert world.host == 1


def test_a_node_waits_for_its_last_requests_by_the_timeout_that_it_was_told_last():
    machine = SearchWorld(grid(2), [1] * 4, 0).machines[1]
    machine.config = msgspec.structs.replace(machine.config, timeout_s=3.0)
    machine.receive(0, messages.encode(Advertisement(RoundId(1, 1), 0, 1.0, None, 1)), 0.0)
    machine.advance(1.0)
    assert machine.deadline == 1.0 + 3.0 / 2
