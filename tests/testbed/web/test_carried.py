"""A process's move, on the page and in the terminal."""

import io

import networkx as nx
from playwright.sync_api import expect
from rich.console import Console

from testbed.record import events
from testbed.record.results import ProcessMove
from testbed.record.runfolder import RunFolder
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.terminal import TerminalView, print_summary
from testbed.web.replay import write_replay
from tests.support.browser import open_file
from tests.support.story import story

STEPS = {"checkpoint": 40.0, "transfer": 120.0, "restore": 30.0, "switch": 10.0}
MOVE = ProcessMove(source="0", target="2", bytes=12_500_000, pause_ms=200.0, steps_ms=STEPS)


def story_with_a_process():
    run = story()
    run[0].settings |= {"service": "server", "migrate": "process"}
    at = next(n for n, event in enumerate(run) if getattr(event, "reason", "") == "move")
    run.insert(at, events.Carried(t=run[at].t, move=MOVE))
    run[-1].result.process_moves = [MOVE]
    return run


def test_the_page_shows_the_bytes_and_the_pause_by_step(page, tmp_path):
    line = nx.path_graph(["0", "1", "2", "3"])
    plan = make_plan(Settings(topology="line"), packets=False, graph=line)
    folder = RunFolder.create(tmp_path / "run", plan)
    for event in story_with_a_process():
        folder.append(event)
    write_replay([folder.path], tmp_path / "replay.html")
    open_file(page, tmp_path / "replay.html")
    time = page.get_by_role("slider", name="Time")
    time.fill("0")
    expect(page.locator(".carried .value")).to_have_text("none yet")
    time.fill(time.get_attribute("max"))
    expect(page.locator(".carried .value")).to_have_text("12.5 MB, 200 ms")
    expect(page.locator(".carried li")).to_have_text(
        ["checkpoint 40.0 ms", "transfer 120 ms", "restore 30.0 ms", "switch 10.0 ms"]
    )


def test_so_do_the_terminal_and_the_summary():
    run, console = story_with_a_process(), Console(file=io.StringIO())
    with TerminalView(console) as view:
        for event in run:
            view.on_event(event)
    print_summary(run[-1].result, run[0], None, console=console)
    text = "12.5 MB, paused 200 ms = checkpoint 40.0 + transfer 120 + restore 30.0 + switch 10.0"
    assert f"image    {text}" in console.file.getvalue()
    assert f"Oslo → Wien: {text}" in console.file.getvalue()
