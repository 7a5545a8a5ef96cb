"""The manual's examples run."""

import re
from pathlib import Path

import networkx as nx

import cdsma
from tests.support import commands

DOCS = Path(__file__).resolve().parents[2] / "docs"


def examples(page):
    return re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_api_examples(capsys):
    ring, germany = examples("python-api.md")
    exec(ring, {})
    exec(germany, {})
    same = commands.cdsma("simulate", "sndlib/germany50", "--start", "Berlin", "--json").json()
    assert f"path={same['path']}" in capsys.readouterr().out


def test_the_policy_example(tmp_path):
    (tmp_path / "mine.py").write_text(examples("policies.md")[0])
    found = cdsma.search(nx.path_graph(9), 1, size=3, policy=str(tmp_path / "mine.py"))
    assert (found.rounds[0].subgraph, found.final) == ([1, 2, 3, 0], 4)


def test_the_memory_example_moves_only_after_a_second_step(tmp_path):
    _, remembering = examples("policies.md")
    (policy := tmp_path / "mine.py").write_text(remembering)
    run = "simulate", "grid:3x3", "--start", "0", "--policy", str(policy), "--json"
    assert commands.cdsma(*run, "--demand", "uniform").json()["migrations"] == 0
    assert commands.cdsma(*run, "--trace", "walk:1").json()["migrations"] > 0
