"""Slots and exchanges on the daemons' state machines."""

import asyncio
import itertools
import random
import re
from collections import Counter

import networkx as nx
import pytest

import cdsma
from host_daemon.distances import SharedPings
from host_daemon.search import effects
from host_daemon.service.booking import Booking, Desk
from host_daemon.slots import Seat
from tests.support.service_world import Violation
from tests.support.shared_world import Contest, Crowd
from tests.support.slot_schedules import run_schedule, run_schedules

LINE = nx.path_graph(7)


def at(**rates):
    return [rates.get(f"n{node}", 0) for node in LINE]


def problems(contest):
    return [e.problem for each in contest.searches for e in each.heard(effects.Ended) if e.problem]


@pytest.mark.parametrize("seed", range(5))
def test_of_those_that_want_the_last_slot_one_gets_it_and_nobody_else_copies(seed):
    crowd = Crowd(seed, [0, 1, 2, 3, 4], 2)
    for service in range(4):
        crowd.services[service].sent.clear()
        crowd.hand_over(service, 4)
    crowd.run(2)
    assert (crowd.hosts().count(4), crowd.happened["refusal"]) == (2, 3)
    assert not any(s.sent["Snapshot"] for s in crowd.services[:4] if s.placement()[0] != 4)


def test_two_that_begin_the_same_exchange_at_once_both_move_once():
    crowd = Crowd(1, [0, 1], 1)
    crowd.run(0.2)
    crowd.hand_over(0, 1, partner=1)
    crowd.hand_over(1, 0, partner=0)
    crowd.run(3)
    assert (crowd.hosts(), crowd.happened["move"], crowd.is_in_order()) == ([1, 0], 2, True)


@pytest.mark.parametrize("policy", ["cdsma", "lom", "verified"])
def test_the_one_that_is_turned_away_decides_anew_without_measuring_again(policy):
    contest = Contest(LINE, [at(n3=20), at(n3=20)], [2, 4], 1, policy=policy)
    contest.search()
    assert contest.run(2, lambda: contest.happened["refusal"])
    loser = next(
        each for each in contest.searches if not each.machines[each.host].leader.handing_over
    )
    contest.run(0.9, lambda: loser.heard(effects.Ended))
    assert (len(loser.heard(effects.Chose)), loser.sent["advertisement"]) == (2, 6)
    assert contest.settle() in ([3, 4], [2, 3])
    assert not problems(contest)


@pytest.mark.parametrize(("big", "paths"), [(40, [[2, 3], [3, 2]]), (10, [[2], [3]])])
def test_two_exchange_places_only_if_that_lowers_their_total(big, paths):
    contest = Contest(LINE, [at(n3=big), at(n3=20)], [2, 3], 1)
    contest.search()
    contest.settle()
    assert contest.paths() == paths


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_service_looks_again_when_the_slot_that_it_wanted_comes_free(loss):
    contest = Contest(LINE, [at(n3=20), at(n6=20)], [2, 3], 1, policy="cdsma")
    contest.loss = loss
    contest.search(0)
    assert contest.settle() == [2, 3]
    contest.search(1)
    assert contest.settle() == [3, 6]
    rounds = [news.phase for news in contest.searches[0].heard(effects.Entered)]
    assert (rounds.count("advertise"), len(contest.searches[0].heard(effects.Chose))) == (2, 3)


def test_a_service_looks_again_when_a_tenant_has_measured_its_demand():
    contest = Contest(LINE, [at(n3=40), at(n3=20)], [2, 3], 1)
    contest.search(0)
    assert contest.settle() == [2, 3]
    contest.search(1)
    assert contest.settle() == [3, 2]


@pytest.mark.parametrize(("policy", "radius"), [("verified", None), ("cdsma", 1), ("lom", None)])
@pytest.mark.parametrize("rate", [20, 0])
def test_a_takeover_at_a_full_node_is_put_right(policy, radius, rate):
    ring = nx.cycle_graph(7)
    contest = Contest(ring, [at(n3=rate)] * 4, [0, 2, 3, 4], 1, policy=policy, radius=radius)
    first = contest.services[0]
    first.call(0, lambda machine: machine.prefer_standbys([3]))
    assert contest.run(5, lambda: first.placement() == (0, 3))
    contest.kill(0)
    assert contest.run(5, lambda: contest.hosts()[0] == 3)
    host, *others = contest.settle()
    assert (host in (1, 5, 6), others) == (True, [2, 3, 4])


def test_a_service_with_nowhere_to_go_says_so_and_leaves_when_it_can():
    contest = Contest(nx.complete_graph(3), [[5, 5, 5]] * 3, [0, 1, 2], 1)
    contest.kill(0)
    contest.run(8)
    assert "no other node has room" in problems(contest)[0]
    assert len(set(contest.hosts())) == 2


@pytest.mark.parametrize(("seed", "slots", "services"), [(0, 1, 6), (1, 1, 9), (2, 2, 8)])
def test_verified_ends_where_no_move_and_no_exchange_helps(seed, slots, services):
    rng, grid = random.Random(seed), nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    rates = [[12 // rank for rank in rng.sample(range(1, 10), 9)] for _ in range(services)]
    contest = Contest(grid, rates, rng.sample([*grid] * slots, services), slots, seed=seed)
    contest.loss = 0.05
    contest.search()
    hosts, demands = contest.settle(), {k: dict(enumerate(own)) for k, own in enumerate(rates)}
    cost, hosted = [cdsma.costs(grid, own) for own in demands.values()], Counter(hosts)
    assert max(hosted.values()) <= slots
    for (a, here), node in itertools.product(enumerate(hosts), grid):
        assert hosted[node] == slots or cost[a][node] >= cost[a][here] - 1e-9
    for (a, here), (b, there) in itertools.combinations(enumerate(hosts), 2):
        assert cost[a][there] + cost[b][here] >= cost[a][here] + cost[b][there] - 1e-9
    assert contest.is_in_order()


def test_services_share_pings_that_are_no_older_than_their_rounds():
    pinged = []

    async def ping(targets):
        pinged.append(targets)
        await asyncio.sleep(0)
        return dict.fromkeys(targets, len(pinged))

    async def ask():
        shared, clock = SharedPings(ping), asyncio.get_running_loop().time
        began = clock()
        both = await asyncio.gather(*(shared.distances(nodes, began) for nodes in ([1, 2], [2, 3])))
        return *both, await shared.distances([2], clock())

    assert asyncio.run(ask()) == ({1: 1, 2: 1}, {2: 1, 3: 2}, {2: 3})
    assert pinged == [[1, 2], [3], [2]]


def test_no_schedule_breaks_a_promise():
    totals = run_schedules(range(48))
    assert min(totals[what] for what in ("move", "refusal", "exchange", "kill", "crowded")) > 12
    assert totals["takeover"] > 8


def promise_whatever_is_asked(patch):
    patch.setattr(Seat, "_exchange", lambda *_: True)


def take_any_answer_for_a_promise(patch):
    patch.setattr(Booking, "covers", lambda booking, copy: True)
    patch.setattr("host_daemon.service.booking.PATIENCE", 2)
    patch.setattr("host_daemon.service.machine.Machine._followed", lambda machine: None)


def never_give_a_slot_back(patch):
    patch.setattr(Desk, "on_unbook", lambda desk, unbook: True)


@pytest.mark.parametrize(
    ("fault", "caught_as"),
    [
        (promise_whatever_is_asked, "two services got the last slot"),
        (take_any_answer_for_a_promise, "kept no slot"),
        (never_give_a_slot_back, "not put right"),
    ],
)
def test_a_broken_protocol_is_caught(monkeypatch, fault, caught_as):
    def complaint(seed):
        try:
            run_schedule(seed)
        except Violation as violation:
            return str(violation)
        return ""

    fault(monkeypatch)
    assert any(re.search(caught_as, complaint(seed)) for seed in range(200))
