"""The decision as a daemon makes it: from counted reports, some of them missing or wrong."""

import math
from dataclasses import replace
from unittest import mock

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cdsma
from cdsma.decision import Report, Rules, decide
from tests.support.exact import Case, ExactProbe, cases, seeded, subsets

LINE = Case(nx.path_graph(5), {0: 10, 1: 10, 2: 10, 3: 10, 4: 60}, 0, "sp")
POLICIES = st.sampled_from(["cdsma", "lom", "verified"])


def decided(case, rules, reports=None, visited=(), silent=()):
    reports = case.reports(case.host) if reports is None else reports
    return decide(case.host, reports, visited, rules, ExactProbe(case, silent))


@seeded
@given(cases(), POLICIES, st.integers(2, 5), st.sampled_from([None, 1, 2]), st.data())
def test_a_daemon_with_perfect_counts_decides_as_the_model(case, policy, size, radius, data):
    hosts = data.draw(st.none() | subsets(case))
    reports = data.draw(st.permutations(case.reports(case.host, hosts)))
    decision = decided(case, Rules(size, policy, radius), reports)
    total = sum(case.demand.values())
    demand = {node: amount / total for node, amount in case.demand.items()}
    options = {"size": size, "policy": policy, "radius": radius, "hosts": hosts, **case.options}
    model = cdsma.search(case.graph, case.host, demand, **options)
    assert decision.load == approx(model.rounds[0].load)
    assert decision.subgraph == model.rounds[0].subgraph
    assert decision.effective_demand == approx(model.rounds[0].effective_demand)
    assert decision.costs == approx(model.rounds[0].costs)
    assert decision.target == [*model.path, None][1]


def test_standbys_are_the_other_members_cheapest_first():
    moving = decided(LINE, Rules(4))
    assert moving.costs == approx({0: 2.4, 1: 1.6, 2: 1.0, 3: 0.6})
    assert (moving.target, moving.standbys) == (3, [2, 1, 0])


def test_of_standbys_that_are_nearly_as_good_the_nearest_comes_first():
    graph = nx.Graph([(0, 1), (1, 2), (0, 3), (0, 4)])
    case = Case(graph, {0: 80, 1: 1, 2: 10, 3: 5, 4: 4}, 0, "sp")
    far_is_cheaper = {0: 1.0, 2: 2.0, 3: 2.4, 4: 2.6, 1: 3.0}

    def policy(view):
        view.distances(far_is_cheaper)
        return far_is_cheaper

    with mock.patch("cdsma.decision.load_policy", return_value=policy):
        assert decided(case, Rules(5)).standbys == [3, 2, 4, 1]


def test_the_service_does_not_go_back():
    decision = decided(LINE, Rules(4), visited={3})
    assert (decision.target, decision.standbys) == (None, [3, 2, 1])


@pytest.mark.parametrize(("margin", "target"), [(0.74, 3), (0.75, None)])
def test_a_gain_must_exceed_the_margin(margin, target):
    assert decided(LINE, Rules(4, margin=margin)).target == target


@pytest.mark.parametrize("policy", ["cdsma", "verified"])
def test_a_silent_member_is_neither_target_nor_standby(policy):
    decision = decided(LINE, Rules(4, policy), silent={3})
    assert (decision.target, decision.standbys) == (2, [1, 0])
    assert 3 not in decision.costs


@seeded
@given(cases(weights=[None]), st.data())
def test_demand_is_mapped_exactly_across_a_router_whose_daemon_is_dead(case, data):
    dead = data.draw(st.sampled_from([node for node in case.graph if node != case.host]))
    reports = [report for report in case.reports(case.host) if report.node != dead]
    decision = decided(case, Rules(4), reports)
    total = sum(case.demand.values())
    expected = case.effective_demand(case.host, decision.subgraph)
    assert decision.effective_demand == approx({n: w / total for n, w in expected.items()})


def test_the_hosts_own_report_may_be_missing():
    decision = decided(LINE, Rules(4), LINE.reports(0)[1:])
    assert (decision.load[0], decision.target) == (1, 3)


def test_with_no_requests_the_service_stays():
    idle = [replace(report, own=0, forwarded={}, load=0) for report in LINE.reports(0)]
    for reports in idle, []:
        decision = decided(LINE, Rules(3, "verified"), reports)
        assert decision.target is None
        assert not any(decision.effective_demand.values())


COUNTS = st.integers(-1, 50) | st.sampled_from([math.nan, math.inf])
NODES = st.integers(0, 4)
NONSENSE = st.builds(
    Report, NODES, COUNTS, st.dictionaries(NODES, COUNTS), COUNTS, NODES, st.booleans()
)


@seeded
@given(st.lists(NONSENSE, max_size=8), POLICIES)
def test_reports_that_do_not_add_up_or_form_cycles_still_give_a_whole_demand(reports, policy):
    decision = decided(LINE, Rules(3, policy), reports)
    assert min(decision.effective_demand.values()) >= 0
    assert sum(decision.effective_demand.values()) == approx(decision.load[0])
    assert decision.target in (None, *decision.subgraph[1:])


def test_a_probe_can_interrupt_the_decision():
    class NoAnswerYet(BaseException):
        pass

    class Waiting:
        def distances(self, nodes):
            raise NoAnswerYet(nodes)

    with pytest.raises(NoAnswerYet, match=r"\(0, 1, 2\)"):
        decide(0, LINE.reports(0), (), Rules(3), Waiting())
