"""Several services on the model: slots, exchanges, and the exact assignment."""

import itertools
import random
from collections import Counter

import networkx as nx
import pytest
from pytest import approx

import cdsma
from cdsma.placement import best_assignment

LINE = nx.path_graph(7)


def finals(found):
    return {name: search.final for name, search in found.services.items()}


def crowd(seed, nodes=9, services=5, slots=1):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.5, seed=seed)
    demands = {k: {n: (k + 1) * rng.random() ** 4 for n in graph} for k in range(services)}
    return graph, dict(enumerate(rng.sample(list(graph) * slots, services))), demands


@pytest.mark.parametrize("policy", ["cdsma", "lom", "verified"])
def test_the_first_to_ask_gets_the_last_slot_and_the_other_the_next_best(policy):
    demands = {"a": {3: 10, 2: 1}, "b": {3: 5, 4: 1}}
    found = cdsma.search_together(LINE, {"a": 2, "b": 5}, demands, slots=1, policy=policy)
    assert finals(found) == found.optimum == {"a": 3, "b": 4}
    assert (found.cost, found.beta) == (approx(1 + 5), 1)


def test_only_verified_exchanges_and_only_to_lower_the_total():
    def run(policy, big):
        demands = {"big": {3: big}, "small": {3: 2}}
        found = cdsma.search_together(LINE, {"big": 2, "small": 3}, demands, slots=1, policy=policy)
        return [search.path for search in found.services.values()]

    assert run("verified", big=3) == [[2, 3], [3, 2]]
    assert run("verified", big=2) == run("verified", big=1) == run("cdsma", big=3) == [[2], [3]]


def test_a_service_looks_again_when_the_slot_that_it_wanted_comes_free():
    demands = {"waits": {3: 1}, "leaves": {6: 1}}
    found = cdsma.search_together(LINE, {"waits": 2, "leaves": 3}, demands, slots=1)
    assert [each.host for each in found.services["waits"].rounds] == [2, 2, 3]
    assert finals(found) == {"waits": 3, "leaves": 6}


def test_a_policy_that_ignores_may_host_still_keeps_to_the_slots():
    def everywhere(view):
        return view.true_costs(view.reports)

    demands = {name: {3: 1} for name in "abc"}
    starts = {"a": 0, "b": 1, "c": 6}
    found = cdsma.search_together(LINE, starts, demands, slots=1, policy=everywhere)
    assert sorted(finals(found).values()) == [2, 3, 4]


def test_a_policy_that_never_settles_is_stopped():
    def restless(view):
        return {
            node: float(node != (view.host + 1) % 4) - 0.5 * (node == view.host)
            for node in view.reports
        }

    starts, demands = {k: k for k in range(3)}, dict.fromkeys(range(3))
    with pytest.raises(cdsma.RunError, match="have not settled"):
        cdsma.search_together(nx.complete_graph(4), starts, demands, slots=1, policy=restless)


@pytest.mark.parametrize(("services", "slots"), [(5, 1), (9, 1), (12, 2)])
@pytest.mark.parametrize("seed", range(4))
def test_verified_ends_where_no_move_and_no_exchange_helps(seed, services, slots):
    graph, starts, demands = crowd(seed, 9, services, slots)
    found = cdsma.search_together(graph, starts, demands, slots=slots, policy="verified")
    at, cost = finals(found), {k: cdsma.costs(graph, demands[k]) for k in demands}
    hosted = Counter(at.values())
    assert max(hosted.values()) <= slots
    for k, node in itertools.product(at, graph):
        assert hosted[node] == slots or cost[k][node] >= cost[k][at[k]] - 1e-9
    for a, b in itertools.combinations(at, 2):
        assert cost[a][at[b]] + cost[b][at[a]] >= cost[a][at[a]] + cost[b][at[b]] - 1e-9


@pytest.mark.parametrize("slots", [1, 2, None])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_assignment_is_the_best_of_all(seed, slots):
    graph, _, demands = crowd(seed, 6, 5)
    cost = [cdsma.costs(graph, demands[k]) for k in demands]
    least = min(
        sum(own[node] for own, node in zip(cost, nodes, strict=True))
        for nodes in itertools.product(graph, repeat=5)
        if max(Counter(nodes).values()) <= (slots or 5)
    )
    best, total = cdsma.best_assignment(graph, demands, slots=slots)
    assert total == approx(least) == sum(cost[k][node] for k, node in best.items())


@pytest.mark.parametrize("costs", [[{0: 1}, {0: 2}], [{0: 1}, {}], [{0: 1}, {0: 1}, {1: 1, 2: 1}]])
def test_services_that_cannot_all_be_placed_have_no_assignment(costs):
    assert best_assignment(costs, [1] * len(costs), 1) is None


@pytest.mark.parametrize(
    ("starts", "demands", "options", "complaint"),
    [
        ({"a": 0}, {}, {}, "must map the name"),
        ({"a": 0}, {"b": None}, {}, "a node for each name"),
        ({"a": 0}, {"a": {9: 1}}, {}, "The service 'a'"),
        ({"a": 0}, {"a": None}, {"slots": 0}, "at least 1"),
        ({"a": 0, "b": 0}, {"a": None, "b": None}, {"slots": 1}, "start at 0"),
        ({"a": 0, "b": 0}, {"a": None, "b": None}, {"slots": 1, "hosts": [0]}, "do not fit"),
    ],
)
def test_bad_arguments_are_named(starts, demands, options, complaint):
    with pytest.raises(cdsma.InputError, match=complaint):
        cdsma.search_together(LINE, starts, demands, **options)
