import itertools
import shutil
import subprocess
import sys

import msgspec
import networkx as nx
import pytest
from playwright.sync_api import expect

from cdsma.errors import InputError
from testbed.record import events
from testbed.record.results import Reroute
from testbed.record.runfolder import RunFolder
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.web.replay import write_replay
from tests.support.browser import open_file
from tests.support.story import story

MARKUP = ("</script><img src=x onerror=alert(1)>", "<!--<script>", "<b>&amp;{{7*7}}", "x" * 200)
BOXES = """(elements) => elements.map((element) => {
  const { left, top, right, bottom } = element.getBoundingClientRect();
  return [left, top, right, bottom];
})"""


def recorded(path, run):
    line = nx.path_graph(["0", "1", "2", "3"])
    folder = RunFolder.create(path, make_plan(Settings(topology="line"), packets=False, graph=line))
    for event in run:
        folder.append(event)
    return path


def simulated(path, topology, **settings):
    plan = make_plan(Settings(topology=topology, **settings), packets=False)
    return simulate_plan(plan, RunFolder.create(path, plan).append)


def open_paused(page, *folders):
    out = folders[0].parent / "replay.html"
    write_replay(folders, out)
    open_file(page, out)
    page.get_by_role("slider", name="Time").fill("0")


def step(page, times=1):
    for _ in range(times):
        page.keyboard.press("PageDown")


def test_a_run_plays_from_a_file_with_no_network(page, tmp_path):
    result = simulated(tmp_path / "run", "topozoo/Geant2012", start="IL")
    command = [sys.executable, "-m", "testbed", "replay", "run", "--out", "new/run.html"]
    subprocess.run(command, cwd=tmp_path, check=True)
    shutil.rmtree(tmp_path / "run")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.context.set_offline(True)
    open_file(page, tmp_path / "new/run.html")
    page.get_by_label("Speed").select_option("16")

    expect(page.get_by_role("button", name="Play")).to_be_visible()
    service = page.locator("[data-role=service]")
    expect(service).to_have_attribute("data-at", result.final)
    expect(page.locator(".cost .value b")).to_have_text(f"{result.cost:.2f}")
    page.get_by_role("slider", name="Time").fill("0")
    expect(service).to_have_attribute("data-at", result.start)
    expect(page.locator(".cost .value b")).to_have_text(f"{result.start_cost:.2f}")
    assert result.start != result.final
    assert [url for url in asked if not url.startswith("data:")] == [page.url]


def test_each_step_has_its_caption_and_going_back_gives_the_same_picture(page, tmp_path):
    open_paused(page, recorded(tmp_path / "run", story()))
    pictures = []
    for caption in [
        "The service is at Oslo",
        "Oslo announces",
        "Each node counts",
        "Oslo picks the 2 busiest nodes",
        "ping each other",
        "Wien looks closest to the demand: moving there should save at least 1.40 hops",
        "Oslo hands the service over to Wien",
        "now runs at Wien, under the same address. It paused for 4.20 ms",
    ]:
        step(page)
        expect(page.locator(".caption")).to_contain_text(caption)
        pictures.append(page.locator(".pane").inner_html())
    page.keyboard.press("PageUp")
    page.keyboard.press("PageUp")
    assert page.locator(".pane").inner_html() == pictures[-3]
    page.keyboard.press("End")
    expect(page.locator(".caption")).to_contain_text("No place in the network is better")
    expect(page.locator(".answered .value")).to_have_text("200 of 200, 0 lost")


def test_an_outage_is_said_first_and_no_cost_looks_good_meanwhile(page, tmp_path):
    *told, _ = story()
    cut = "80% of the demand is not being answered: <b>Roma</b> is cut off."
    later = [
        msgspec.structs.replace(told[2], control_loss=0.3),
        events.Health(served=0.2, unserved=["3"], outage=cut),
        events.Health(served=0.0, serving=False, outage="No request is being answered."),
        events.Health(unsaved="Cannot write."),
    ]
    for event, time in zip(later, (1, 1, 5, 9), strict=True):
        event.t = time
    open_paused(page, recorded(tmp_path / "run", told + later))
    caption, cost = page.locator(".caption"), page.locator(".cost")
    loss = "30% of control packets are dropped."

    page.keyboard.press("End")
    expect(caption).to_contain_text(f"{loss} The disk takes no more")
    expect(cost).to_contain_text("the lowest possible")
    page.keyboard.press("PageUp")
    page.keyboard.press("PageUp")
    expect(caption.locator("span")).to_have_text([f"{cut} {loss}", "The service rests at Wien."])
    expect(cost).to_contain_text("only for those that reach it")
    expect(page.locator(".answered")).to_contain_text("20% of the demand is served")
    step(page)
    expect(caption).to_have_text("No request is being answered.")
    expect(cost.locator(".value b")).to_have_text("–")
    expect(page.locator(".map")).to_contain_text("Not answering: Wien")


def test_two_runs_play_side_by_side_in_step(page, tmp_path):
    for routing in ("sp", "ecmp"):
        simulated(tmp_path / routing, "grid:4x4", routing=routing, start="0")
    open_paused(page, tmp_path / "sp", tmp_path / "ecmp")
    step(page, 3)
    expect(page.locator(".setup")).to_have_text(["Single-path", "ECMP"])
    expect(page.locator("[aria-current]")).to_have_text(["Measure", "Measure"])
    left, right = page.locator(".pane").all()
    assert left.bounding_box()["x"] + left.bounding_box()["width"] <= right.bounding_box()["x"]
    used = [pane.locator(".traffic line:not([stroke-width='0'])").count() for pane in (left, right)]
    assert used == [15, 24]  # a tree, and every link of the grid


def test_the_map_works_by_keyboard(page, tmp_path):
    open_paused(page, recorded(tmp_path / "run", story()))
    page.get_by_label("Find a node").fill("wien")
    page.keyboard.press("Enter")
    expect(page.locator(".inspector")).to_contain_text("70% of requests")
    page.keyboard.press("Escape")
    expect(page.locator(".inspector")).to_be_hidden()
    expect(page.locator(".map")).to_be_focused()
    for key in ("ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".inspector h2")).to_have_text("Roma")


def test_markup_in_labels_stays_text(page, tmp_path):
    run = story(labels=MARKUP)
    run[0].name = "</title><i>"
    open_paused(page, recorded(tmp_path / "run", run))
    step(page, 6)
    expect(page.locator(".caption")).to_contain_text("<b>&amp;{{7*7}} looks closest")
    expect(page).to_have_title("</title><i> · cdsma replay")
    page.get_by_label("Find a node").fill("0")
    page.keyboard.press("Enter")
    expect(page.locator(".inspector h2")).to_have_text(MARKUP[0])
    assert page.locator("img, .caption b, h1 i").count() == 0


@pytest.mark.parametrize("topology", ["topozoo/Abilene", "sndlib/germany50", "caida/2024-08/7018"])
def test_labels_do_not_pile_up_and_the_page_fits_the_window(page, tmp_path, topology):
    simulated(tmp_path / "run", topology)
    open_paused(page, tmp_path / "run")
    step(page, 6)
    expect(page.locator(".for-service")).to_be_visible()
    boxes = page.locator("[data-label] rect").evaluate_all(BOXES)
    assert len(boxes) >= 8
    for a, b in itertools.combinations(boxes, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    size = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
    assert size == [1280, 720]


def test_only_an_earlier_replay_is_overwritten(tmp_path):
    folder, out = recorded(tmp_path / "run", story()), tmp_path / "out.html"
    write_replay([folder], out)
    single = out.stat().st_size
    write_replay([folder, folder], out)
    assert out.stat().st_size > single
    out.write_text("my slides")
    for target, cause in [(out, "not a replay"), (folder, "a folder"), (out / "x", "Cannot write")]:
        with pytest.raises(InputError, match=cause):
            write_replay([folder], target)
    assert out.read_text() == "my slides"


def test_what_cannot_be_replayed_is_refused(tmp_path):
    damaged, other_map = story(), story()
    damaged[3].host = "9"
    other_map[0].nodes.pop()
    for folders, cause in [
        ([tmp_path], "not a run's folder"),
        ([tmp_path] * 3, "one run or two"),
        ([recorded(tmp_path / "empty", [])], "never started"),
        ([recorded(tmp_path / "failed", story()[:2])], "never started"),
        ([recorded(tmp_path / "damaged", damaged)], "'9', which is no node"),
        ([recorded(tmp_path / "other", other_map)], "not about the map"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_replay(folders, tmp_path / "out.html")
    assert not (tmp_path / "out.html").exists()


def test_a_cut_links_traffic_finds_its_new_way_and_a_full_link_is_outlined(page, tmp_path):
    begin, _, world, placed, ready, *_ = story()
    begin.links.append(("0", "3"))
    cut = msgspec.structs.replace(world, links_down=[("0", "1")])

    def ticks(*links, usage=()):
        totals = {"sent": 1, "answered": 1, "retries": 0, "latency_ms": 1.0}
        return [events.Tick(links=list(links), usage=list(usage), **totals) for _ in range(3)]

    run = [
        *(begin, world, placed, ready),
        *ticks(("1", "0", 90)),
        events.Acted(action={"do": "cut-link", "a": "0", "b": "1", "silent": True}),
        msgspec.structs.replace(cut, converging=True),
        *ticks(("1", "0", 9)),
        cut,
        events.Rerouted(reroute=Reroute(at=7, seconds=4.2, changes=1, delayed=380)),
        *ticks(("3", "0", 90), usage=[("3", "0", 2_500_000, 9.0, 0.9)]),
    ]
    for second, event in enumerate(run):
        event.t = second
    open_paused(page, recorded(tmp_path / "run", run))
    time = page.get_by_role("slider", name="Time")
    old, new = (page.locator(f'.traffic [data-a="0"][data-b="{end}"]') for end in "13")
    time.fill("7")  # counted from `ready`
    expect(page.locator(".caption")).to_contain_text("finding new routes")
    expect(page.locator(".news")).to_contain_text("Oslo to Bonn has failed silently")
    expect(new).to_have_attribute("stroke-width", "0")
    expect(page.locator(".busy")).to_have_attribute("d", "")
    time.press("End")
    expect(page.locator(".news")).to_contain_text("converged in 4.2 s, and 380 requests")
    expect(old).to_have_attribute("stroke-width", "0")
    expect(new).not_to_have_attribute("stroke-width", "0")
    expect(page.locator(".busy")).not_to_have_attribute("d", "")
    page.get_by_role("combobox", name="Find a node").fill("Oslo")
    page.keyboard.press("Enter")
    expect(page.locator(".links")).to_contain_text("in 9.00 Mbit/s, 90% full, 2.50 MB so far")
