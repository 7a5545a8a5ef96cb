"""A user's own policy."""

import math
from pathlib import Path

import networkx as nx
import pytest

import cdsma
from cdsma.decision import Rules, decide, load_policy
from cdsma.policies import read_policy
from tests.support.exact import Case, ExactProbe

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "busiest_branch.py"
FARTHEST = "def {}(view):\n    return view.estimated_costs(view.most_loaded(99))\n"


def test_the_example_looks_along_one_branch_in_the_model_and_in_a_daemon():
    tree = nx.Graph([(0, 1), (0, 2), (2, 3), (2, 4), (4, 5)])
    demand = {0: 1, 1: 8, 2: 1, 3: 2, 4: 1, 5: 20}
    found = cdsma.search(tree, 0, demand, size=6, policy=str(EXAMPLE))
    assert (found.rounds[0].subgraph, found.path) == ([0, 2, 4, 5], [0, 5])

    case = Case(tree, demand, 0, "sp")
    reports = case.reports(0, hosts={0, 1, 4})
    decision = decide(0, reports, (), Rules(6, str(EXAMPLE)), ExactProbe(case))
    assert (decision.subgraph, decision.target) == ([0, 4], 4)


def test_a_policy_loads_by_file_function_or_module(tmp_path, monkeypatch):
    (tmp_path / "my_ideas.py").write_text(FARTHEST.format("policy") + FARTHEST.format("other"))
    monkeypatch.chdir(tmp_path)
    assert load_policy("my_ideas.py").__name__ == "policy"
    assert load_policy("./my_ideas.py:other").__name__ == "other"
    assert not (tmp_path / "__pycache__").exists()
    monkeypatch.syspath_prepend(tmp_path)
    assert cdsma.search(nx.path_graph(9), 0, size=2, policy="my_ideas:other").path == [0, 4]


def test_each_search_reads_the_file_as_it_now_is(tmp_path):
    file = tmp_path / "idea.py"
    for target in 1, 2:
        file.write_text(f"def policy(view):\n    return {{view.host: 1, {target}: 0}}\n")
        assert cdsma.search(nx.path_graph(3), 0, policy=str(file)).final == target


def test_a_policy_may_ask_for_distances_and_score_them_its_own_way():
    def centre(view):
        return {k: max(row.values()) for k, row in view.distances(view.reports).items()}

    found = cdsma.search(nx.path_graph(5), 0, {0: 1}, policy=centre)
    assert (found.path, found.messages["ping"]) == ([0, 2], 2 * 5 * 4)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def policy(view:\n", "SyntaxError"),
        ("\nimport no_such_module\n", r"ModuleNotFoundError.*mine.py, line 2"),
        ("raise SystemExit(0)\n", "does not load"),
        ("policy = 3\n", "has no function 'policy'"),
        ("def policy(host, reports): ...\n", "must take one argument"),
    ],
)
def test_a_file_that_holds_no_policy_is_refused(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(cdsma.InputError, match=message):
        load_policy(str(tmp_path / "mine.py"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("verifed", "Did you mean verified"),
        ("", "no policy ''"),
        ("absent.py", "no policy file"),
        ("no_such_module:policy", "No module named"),
    ],
)
def test_an_unknown_policy_is_refused(name, message):
    with pytest.raises(cdsma.InputError, match=message):
        load_policy(name)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda view: 1 / 0, r"ZeroDivisionError.*test_policies.py, line \d+"),
        (lambda view: 1, "returned int"),
        (lambda view: {1: 0}, "no cost for the host"),
        (lambda view: {0: 1, 7: 0}, "7, which did not report"),
        (lambda view: {0: 1, 2: 0}, "may not host"),
        (lambda view: {0: 1, 1: math.nan}, "the cost nan"),
        (lambda view: {0: 1, 1: "low"}, "the cost 'low'"),
    ],
)
def test_a_policy_that_misbehaves_fails_the_run(policy, message):
    with pytest.raises(cdsma.RunError, match=message):
        cdsma.search(nx.path_graph(3), 0, hosts=[0, 1], policy=policy)


@pytest.mark.parametrize("name", ["pinned_policy.py", "pinned_policy:policy"])
def test_a_policy_is_the_code_that_was_read_whatever_its_file_says_later(
    tmp_path, monkeypatch, name
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "pinned_policy.py").write_text("policy = lambda view: 'first'")
    code = read_policy(name)
    (tmp_path / "pinned_policy.py").write_text("policy = lambda view: 'second'")
    assert load_policy(name, code)(None) == "first"
    assert load_policy(name, read_policy(name))(None) == "second"
