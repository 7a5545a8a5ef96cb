"""A lab that stays up follows its demand, and only its demand. Nothing here starts a search.

CDSMA_ALL_DRIFTS=1 runs ten seeds on every map, at a lab's default rate.
"""

import os

import networkx as nx
import pytest

import topologies
from cdsma.decision import Rules
from host_daemon.search.effects import Chose, Ended, PreferStandbys
from host_daemon.search.leader import REPEAT_MARGIN
from tests.support.drifts import MAPS, SECONDS, WITHIN, between, drift
from tests.support.search_world import SearchWorld

ALL = bool(os.environ.get("CDSMA_ALL_DRIFTS"))
SEEDS = range(10 if ALL else 1)
VERIFIED = Rules(size=5, policy="verified")


def standing(name, rate=400, window=2.5, demand=None, **options):
    """A world in which the first search has ended."""
    graph = nx.convert_node_labels_to_integers(topologies.load(name))
    rates = [rate * (demand[node] if demand else 1 / len(graph)) for node in graph]
    options = {"rules": VERIFIED, "continuous": True, "window": window, **options}
    world = SearchWorld(graph, rates, 0, **options)
    world.search()
    return world


def follow(world, demands, seconds_each):
    rate = sum(world.rates)
    for demand in demands:
        world.run(seconds_each)
        world.rates[:] = [rate * demand[node] for node in world.graph]
    world.run(SECONDS)


def shares(world):
    return {node: rate / sum(world.rates) for node, rate in enumerate(world.rates)}


def beta(world):
    costs = [
        sum(rate * world.hops[host][node] for node, rate in enumerate(world.rates))
        for host in world.graph
    ]
    return costs[world.host] / min(costs)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MAPS)
def test_the_service_follows_slow_and_sharp_drifts(name, seed):
    world = standing(name, rate=1000 if ALL else 400, seed=seed, ecmp=bool(seed % 2))
    for steps in (20, 1, 5):
        follow(world, drift(world.graph, shares(world), f"{seed} {steps}", steps), 2.0)
        assert beta(world) <= WITHIN, steps


def test_a_regional_shift_that_no_node_notices_is_followed():
    nodes = topologies.load("topozoo/Geant2012").nodes
    south_east = [about["lon"] - about["lat"] for about in nodes.values()]
    east = set(sorted(range(len(nodes)), key=south_east.__getitem__)[-16:])
    end = {n: 0.82 / 16 if n in east else 0.18 / (len(nodes) - 16) for n in range(len(nodes))}
    world = standing("topozoo/Geant2012", rate=300)
    before = world.host
    follow(world, between(shares(world), end, 5), 5.0)
    assert world.sent["change"] == 0
    assert world.host != before
    assert beta(world) <= WITHIN


def test_a_step_too_small_to_take_does_not_hide_the_optimum_behind_it():
    """From 49, node 37 saves 1% and leads to 34, which saves 5%."""
    graph = nx.convert_node_labels_to_integers(topologies.load("sndlib/germany50"))
    [demand] = drift(graph, dict.fromkeys(graph, 0), "8 1", 1)
    world = SearchWorld(
        graph, [1000 * demand[n] for n in graph], 0, rules=VERIFIED, continuous=True
    )
    world.machines[0].released()
    world.become_host(49, takeover=True)
    world.run(SECONDS, until=lambda: world.heard(Ended))
    assert world.path == [0, 49, 34]


def test_searches_by_interval_do_not_hide_a_slow_drift():
    world = standing("grid:4x4", interval=0.1)
    follow(world, drift(world.graph, shares(world), 1, 30), 2.0)
    assert beta(world) <= WITHIN


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("loss", [0.0, 0.3])
@pytest.mark.parametrize("name", MAPS if ALL else ["topozoo/Abilene"])
def test_ten_minutes_of_steady_demand_start_no_search(name, loss, seed):
    world = standing(name, rate=101 + 7 * seed, seed=seed, ecmp=True)
    world.loss, world.hop_time = loss, 0.02
    told, path = list(world.news), list(world.path)
    world.run(600)
    assert (world.news, world.path) == (told, path)


@pytest.mark.parametrize("seed", SEEDS)
def test_searches_under_loss_and_noise_keep_the_host_and_the_standby(seed):
    """Four nodes of this grid tie, and each sample ranks them anew."""
    world = standing("grid:4x4", seed=seed, ecmp=True)
    path, world.loss = list(world.path), 0.3
    for _ in range(10):
        world.search()
    assert world.path == path
    assert len({chosen.decision.standbys[0] for chosen in world.heard(Chose)[-10:]}) > 1
    assert len({wish.nodes[0] for wish in world.heard(PreferStandbys)}) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_random_arrivals_are_not_taken_for_a_shift(seed):
    world = standing("topozoo/Abilene", rate=200, seed=seed)
    world.poisson = True
    world.run(300)
    assert len(world.heard(Ended)) <= 4


def test_a_failed_hand_over_is_tried_again_ever_less_often():
    world = standing("grid:3x3", rate=90, window=1.0)
    world.handovers_fail = True
    world.rates[8] = 200
    world.run(100)
    assert 5 <= len([end for end in world.heard(Ended) if end.problem]) <= 6
    world.handovers_fail = False
    world.run(65)
    assert world.host == 8


def test_a_search_that_a_failed_move_by_hand_cut_short_is_made_up_for():
    world = standing("grid:3x3", rate=90, window=1.0)
    world.rates[8] = 200
    world.run(60, until=lambda: world.machines[4].leader.round.id.serial > len(world.heard(Chose)))
    world.handovers_fail = True
    world.machines[4].leader.move(0)
    world.advance(4)
    world.handovers_fail = False
    world.run(SECONDS)
    assert world.host == 8


def test_a_service_that_was_moved_by_hand_stays_until_demand_shifts():
    world = standing("grid:4x4")
    world.machines[world.host].leader.move(0)
    world.advance(world.host)
    world.run(60)
    assert world.host == 0
    follow(world, drift(world.graph, shares(world), 2, 10), 2.0)
    assert beta(world) <= WITHIN


@pytest.mark.parametrize("seed", range(100 if ALL else 12))
def test_however_noisy_the_pings_it_never_rests_where_it_last_measured_a_dearer_cost(seed):
    world = standing("grid:3x3", rate=45, window=1.0, seed=seed)
    world.ping_noise = 3.0
    world.search()
    world.run(60)
    last = world.heard(Chose)[-1].decision
    assert isinstance(world.news[-1], Ended)
    assert last.costs[world.host] * (1 - REPEAT_MARGIN) <= min(last.costs.values())
