"""The pages for learners say what the product prints, and no page has a dead link."""

import os
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import networkx as nx
import pytest

import cdsma
from tests.support import commands

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def steps(page):
    """Each command, and the lines that it is said to print."""
    for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        command, *said = step.splitlines()
        yield shlex.split(command), said


def check(words, said):
    assert words[0] == "cdsma"
    if {"simulate", "compare", "event", "status"} & {words[1]}:
        done = commands.cdsma(*words[1:])
        status, printed = done.status, done.err + done.out
    else:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run([*commands.CDSMA, *words[1:]], text=True, timeout=150, **pipes)
        status, printed = done.returncode, done.stdout
    assert status == 0, printed
    rest = iter(printed.splitlines())
    for line in said:
        pattern = ".*".join(map(re.escape, line.strip().split("...")))
        assert any(re.fullmatch(pattern, each.strip()) for each in rest), (line, printed)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "mine.py").write_text(*blocks("tutorial.md", "python"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    with commands.lab_name() as name:
        monkeypatch.setenv("CDSMA_LAB", name)
        yield


def needs_no_lab(words):
    return "simulate" in words or "--simulate" in words


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("lab", [False, pytest.param(True, marks=pytest.mark.packets)])
def test_the_tutorial_and_the_answers_print_what_they_say(lab):
    first, *others = [*steps("tutorial.md"), *steps("answers.md")]
    chosen = [step for step in others if needs_no_lab(step[0]) != lab]
    assert len(chosen) > 10
    for words, said in [first, *chosen]:
        check(words, said)


def test_the_worked_round_has_the_products_numbers():
    drawing = runpy.run_path(str(ROOT / "scripts/draw_pictures.py"))
    for name, draw in drawing["PICTURES"].items():
        assert (ROOT / "docs" / name).read_text() == draw()
    graph, demand, search = drawing["worked_example"]()
    first, true = search.rounds[0], cdsma.costs(graph, demand)
    page = (ROOT / "docs/how-it-works.md").read_text()
    for member in first.subgraph:
        hops = {v: nx.shortest_path_length(graph, v, member) for v in first.subgraph}
        terms = " + ".join(f"{first.effective_demand[v]:.2f} × {hops[v]}" for v in hops)
        cells = [", ".join(map(str, hops.values())), f"{terms} = {first.costs[member]:.2f}"]
        assert f"| {member} | {' | '.join(cells)} | {true[member]:.2f} |" in page


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_link_is_dead_and_every_page_is_linked_to(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link
    others = (each.read_text() for each in PAGES if each != page)
    assert page.name == "README.md" or any(page.name in text for text in others)
