"""``cdsma reproduce`` and its experiments."""

import csv
import json

import networkx as nx
import pytest
from pytest import approx

import topologies
from cdsma import search
from cdsma.model import Model, shares
from cdsma.network import RoutedGraph
from cdsma.view import Rules
from testbed.reproduce import locality, published
from testbed.reproduce.findings import Span, agree
from testbed.reproduce.isp import MapExperiments
from testbed.reproduce.synthetic import hub_traps
from testbed.reproduce.trials import (
    Outcome,
    Trial,
    Trials,
    network_of,
    run_from,
    with_drawn_ties,
    zipf_cases,
)
from testbed.study.statistics import Estimate
from tests.support.commands import cdsma
from tests.support.maps import shared_map
from tests.support.verdicts import overlap, renamed

NAME = "=[red]$\\x$ map"


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    graph = topologies.load("grid:3x4")
    graph.graph["name"] = NAME
    topologies.write(graph, folder / "map.json")
    done = cdsma("reproduce", folder / "map.json", "--runs", 10, "--out", folder / "out", "--json")
    return done, folder / "out"


def test_every_table_and_figure_is_saved(reproduced):
    done, out = reproduced
    findings = done.json()
    assert findings == json.loads((out / "reproduce.json").read_text())
    names = [*(f"table{n}" for n in range(1, 6)), *(f"figure{n}" for n in (4, 5, 6))]
    names += ["hubs", "ring"]
    assert [name for name, rows in findings["experiments"].items() if rows] == names
    assert {path.stem for path in out.glob("*.csv")} == set(names)
    assert {path.stem for path in out.glob("*.png")} == {"figure4", "figure5", "figure6", "table4"}
    assert "[13/13] Figure 6" in done.err


def test_published_values_stand_beside_ours_only_on_the_papers_maps(reproduced):
    done, out = reproduced
    experiments = done.json()["experiments"]
    for row in experiments["figure5"][0], *experiments["ring"]:
        assert {key: row["ours"][key] for key in row["paper"]} == approx(row["paper"])
    contrasts = [row["ours"]["contrast"] for row in experiments["table1"]]
    assert contrasts == approx([0.786, 8.540], abs=1e-3)
    assert not any("paper" in row for row in experiments["table4"])
    report = (out / "report.txt").read_text()
    assert f"{NAME} (12 nodes, 17 links) is not one of the paper's maps" in report
    assert "traps vanish at 15 here, 18 in the paper" in report


def test_claims_and_hub_traps_are_set_beside_the_papers(reproduced):
    findings = reproduced[0].json()
    assert findings["ties"] == "random"
    published = [row["paper"] for row in findings["experiments"]["hubs"] if "paper" in row]
    assert [each["starts_trapped"] for each in published] == [62, 39.5]
    listed = [line for line in findings["disagreements"] if line.startswith("Section 6.3")]
    failed = [claim["says"] for claim in findings["claims"] if not claim["maps"][0]["agrees"]]
    assert [says in line for says, line in zip(failed, listed, strict=True)] == [True] * len(failed)
    assert 0 < len(failed) < len(findings["claims"])


@pytest.mark.parametrize(
    ("spec", "agreeing"),
    [("ba:60:1", [True, True, True, True, True]), ("sndlib/germany50", [False] * 5)],
)
def test_lom_does_as_the_paper_says_on_a_tree_and_not_on_a_mesh(spec, agreeing):
    experiments = MapExperiments(spec, topologies.load(spec), runs=100, seed=1, ties="random")
    assert [each.agrees for each in experiments.evidence()] == agreeing
    assert len(agreeing) == len(locality.READINGS)


def test_hub_traps_are_the_searches_that_end_at_a_worse_hub():
    graph = nx.convert_node_labels_to_integers(topologies.load("ba:100", seed=12))
    ends = [search(graph, start, routing="theory", size=10) for start in graph]
    trapped = [end for end in ends if end.beta > 1 and graph.degree[end.path[-1]] >= 8]
    assert 0 < len(trapped) < sum(end.beta > 1 for end in ends)
    assert hub_traps(Model(network_of(graph), shares([1] * 100)), 10) == (
        len(trapped),
        len({end.path[-1] for end in trapped}),
        sum(len(end.path) <= 2 for end in trapped),
    )
    assert agree(Span(30, 0, 65, 20), 62) and not agree(Span(30, 0, 61, 20), 62)


@pytest.mark.parametrize(("ties", "alike"), [("random", True), ("order", False)])
def test_single_path_rows_depend_on_names_only_under_node_order(tmp_path, ties, alike):
    maps = [topologies.load(str(renamed("geant2012", naming, tmp_path))) for naming in (2, 9)]
    trials = [MapExperiments("", graph, 80, 1, ties)._trials("sp", 0) for graph in maps]
    assert overlap(*(each.run(Rules(4)).beta.interval for each in trials)) is alike


def test_each_observation_is_routed_by_its_own_order():
    graph = topologies.load("grid:4x4")
    network = network_of(graph, "sp")
    cases = with_drawn_ties(zipf_cases(graph, 0, 40, seed=1), 40, seed=1)
    assert len({case.ranks for case in cases}) == len(cases) == 32
    for case, (model, _) in zip(cases, Trials(network, cases).cases, strict=True):
        alone = Model(RoutedGraph(network.links, "sp", ranks=case.ranks), case.demand)
        assert model.survey(5).links() == alone.survey(5).links()


def test_a_maps_name_is_no_formula_in_a_spreadsheet(reproduced):
    with (reproduced[1] / "table2.csv").open() as file:
        assert {row["map"] for row in csv.DictReader(file)} == {"'" + NAME}


def test_bad_input_is_refused_before_any_work(reproduced, tmp_path):
    for arguments, message in (
        (["--out", reproduced[1]], "nothing is overwritten"),
        (["--runs", 1, "--out", tmp_path / "new"], "--runs"),
        (["no-such-map", "--out", tmp_path / "new"], "no-such-map"),
        (["--ties", "first", "--out", tmp_path / "new"], "order or random"),
        (["grid:1x2", "--out", tmp_path / "new"], "at least 3"),
    ):
        done = cdsma("reproduce", *arguments)
        assert done.status == 2 and message in done.err and "[1/" not in done.err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("policy", ["cdsma", "lom", "verified"])
def test_searches_that_share_decisions_end_as_separate_ones_do(policy):
    graph = topologies.load("ba:40")
    numbered = nx.convert_node_labels_to_integers(graph)
    cases = zipf_cases(graph, 1, 15, seed=3)
    outcome = Trials(network_of(graph, "ecmp"), cases).run(Rules(3, policy, radius=2))
    options = {"routing": "ecmp", "size": 3, "policy": policy, "radius": 2}
    for case, runs in zip(cases, outcome.groups, strict=True):
        for start, run in zip(case.starts, runs, strict=True):
            alone = search(numbered, start, dict(enumerate(case.demand)), **options)
            assert [step.host for step in run.steps] == alone.path
            assert (run.beta, run.messages) == approx((alone.beta, sum(alone.messages.values())))


def test_the_least_size_is_the_first_within_2_5_percent():
    graph = topologies.load("grid:6x6")
    trials = Trials(network_of(graph), zipf_cases(graph, 1, 30, seed=1))
    size, outcome = trials.least_size()
    assert outcome.beta == trials.run(Rules(size)).beta
    assert outcome.beta.mean <= 1.025 < min(trials.run(Rules(k)).beta.mean for k in range(2, size))


def test_runs_with_one_demand_count_as_one_observation():
    found = Outcome([[Trial(1.0, [])] * 5, [Trial(1.2, [])] * 5]).beta
    assert (found.count, found.mean, found.ci95) == approx((2, 1.1, 12.706 * 0.1), rel=1e-4)
    assert found.interval[0] == 1


def test_means_agree_when_their_intervals_overlap():
    assert agree(Estimate(1.03, 0.01, 9), Estimate(1.01, 0.011, 0))
    assert not agree(Estimate(1.03, 0.01, 9), Estimate(1.01, 0.009, 0))


def test_only_the_papers_own_snapshot_is_taken_for_dataset_33():
    graph = topologies.load(shared_map("mrinfo/AS-2914.json"))
    rows = MapExperiments("map", graph, runs=10, seed=1, ties="random").table4()
    assert [row.case["size"] for row in rows] == [18, 10, 18, 10]
    assert [row.paper["beta"].mean for row in rows] == [1.0378, 1.0461, 1.0244, 1.0185]
    assert published.find_dataset(topologies.load(shared_map("mrinfo/AS-1239.json"))) is None


def test_our_reading_of_table_5_gives_the_papers_savings_from_its_own_moves():
    datasets = {each.id: each for each in published.DATASETS}
    errors = {}
    for (number, routing, exponent), cells in published.TABLE_5_MESSAGES.items():
        dataset = datasets[number]
        _, (moves, _) = getattr(dataset, routing)[exponent]
        rows = published.TABLE_5[number, routing, exponent]
        for (_, (within, _)), (dedicated, saved) in zip(rows, cells, strict=True):
            ours = published.messages_saved(dataset.nodes, moves, within, dedicated)
            errors.setdefault((number, routing, exponent), []).append(abs(ours - saved))
    assert min(errors.pop((20, "sp", 0))) > 40  # as if it had 1.37 moves, and not Table 4's 1.33
    assert max(map(max, errors.values())) < 10
    assert max(errors[35, "ecmp", 0]) < 0.01


def test_table_5_counts_the_members_reports_in_rounds_that_move():
    model = Model(network_of(topologies.load("grid:1x9"), "sp"), shares([1] * 9))
    [run] = run_from(model, [0], Rules(3))
    assert (run.moves, run.dedicated, run.reports) == (2, 2 * 2, 3 * 8)
