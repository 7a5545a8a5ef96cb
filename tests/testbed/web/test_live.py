"""The page in Chromium, driving a real lab."""

import json
import re
import urllib.error
import urllib.request

import networkx as nx
import pytest
from playwright.sync_api import expect

from testbed.lab import Lab
from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.web import serve
from testbed.web.replay import write_replay
from tests.support.browser import open_file
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

MARKUP = "<img src=x onerror=1>"
IDLE = "0"
# All of the picture but the traffic, whose counts differ from tick to tick.
PICTURE = """() => {
  const parts = ".caption, .steps, .cost .value, .ranking, .dots *, .move, [data-label], .marker";
  const describe = (one) => [one.textContent, JSON.stringify(one.getBoundingClientRect())];
  return [...document.querySelectorAll(parts)].map(describe);
}"""


def ring_plan():
    ring = nx.cycle_graph([str(number) for number in range(6)])
    ring.nodes["3"]["label"] = MARKUP
    settings = Settings(
        topology="ring", demand="uniform", start="0", rate=300, window=0.5, state_mb=0.01
    )
    return make_plan(settings, packets=True, graph=ring)


@pytest.fixture(scope="module")
def served():
    with Lab(ring_plan(), continuous=True, search_now=False) as lab, serve(lab) as server:
        yield lab, server.url


@pytest.fixture
def lab(served, page, tmp_path):
    """A fresh run on the shared network, settled at node 0, with the page open on it."""
    lab, url = served
    plan = ring_plan()
    lab.reset(plan, RunFolder.create(tmp_path / "run", plan))
    lab.apply(actions.HotSpot("0", 0.5))
    page.goto(url)
    lab.search()
    expect(page.locator(".caption")).to_contain_text("The service rests at node 0.")
    yield lab
    lab.finish()


def click_between(page, *nodes):
    boxes = [page.locator(f"[data-node='{node}']").bounding_box() for node in nodes]
    x = sum(box["x"] + box["width"] / 2 for box in boxes) / len(boxes)
    y = sum(box["y"] + box["height"] / 2 for box in boxes) / len(boxes)
    page.mouse.click(x, y)


def traffic(page, a, b):
    return page.locator(f"line[data-a='{a}'][data-b='{b}']")


def service(page):
    return page.locator("[data-role=service]")


def test_the_service_moves_to_a_clicked_hot_spot_and_the_replay_shows_it(page, lab, tmp_path):
    page.get_by_role("radio", name="Hot spot").check()
    click_between(page, "3")
    expect(service(page)).to_have_attribute("data-at", "3")
    assert lab.status().host == "3"
    verdict = f"The service rests at {MARKUP}. No place in the network is better."
    expect(page.locator(".caption")).to_have_text(verdict)
    assert page.locator("img").count() == 0

    sent = lab.finish().requests.sent
    totals = f"{sent:,} of {sent:,}, 0 lost"
    expect(page.locator(".answered .value")).to_have_text(totals)
    expect(page.get_by_role("button", name="Crash host")).to_be_disabled()

    write_replay([lab.folder.path], tmp_path / "replay.html")
    open_file(page, tmp_path / "replay.html")
    page.get_by_role("slider", name="Time").press("End")
    expect(page.locator(".caption")).to_have_text(verdict)
    expect(page.locator(".answered .value")).to_have_text(totals)
    expect(traffic(page, "2", "3")).not_to_have_attribute("stroke-width", IDLE)


def test_traffic_leaves_a_cut_link_and_comes_back(page, lab):
    page.get_by_label("Step").check()  # so that the service stays where it is
    expect(traffic(page, "0", "1")).not_to_have_attribute("stroke-width", IDLE)
    expect(traffic(page, "3", "4")).to_have_attribute("stroke-width", IDLE)
    page.get_by_role("radio", name="Cut link").check()
    click_between(page, "0", "1")
    expect(traffic(page, "0", "1")).to_have_attribute("stroke-width", IDLE)
    expect(traffic(page, "3", "4")).not_to_have_attribute("stroke-width", IDLE)
    assert lab.status().world.links_down == [("0", "1")]

    page.get_by_role("button", name="Restore all").click()
    expect(traffic(page, "0", "1")).not_to_have_attribute("stroke-width", IDLE)
    assert lab.status().world.links_down == []


def test_step_mode_waits_and_a_reload_mid_search_gives_the_same_picture(page, lab):
    page.get_by_label("Step").press(" ")
    wait_until(lambda: lab.status().world.step, "step mode")
    lab.apply(actions.HotSpot("2", 0.9))
    expect(page.locator(".caption")).to_contain_text("a search waits for you")
    answered = page.locator(".answered .value b")
    expect(answered).not_to_have_text(answered.inner_text())
    assert lab.status().host == "0"

    page.keyboard.press("PageDown")
    expect(page.locator(".caption")).to_contain_text("round 2 waits for you")
    expect(service(page)).to_have_attribute("data-at", "2")
    expect(page.locator("[data-role=standby]")).to_be_visible()
    before = page.evaluate(PICTURE)
    page.reload()
    wait_until(lambda: page.evaluate(PICTURE) == before, "the picture from before the reload")
    expect(page.get_by_label("Step")).to_be_checked()
    expect(traffic(page, "1", "2")).not_to_have_attribute("stroke-width", IDLE)


def test_routing_policy_inspector_and_crash_act_on_the_lab(page, lab):
    page.get_by_label("Step").check()
    page.get_by_role("radio", name="Single-path").press("ArrowRight")
    page.get_by_label("Policy").select_option("verified")
    expect(page.locator(".setup")).to_have_text("ECMP, verified")
    expect(traffic(page, "3", "4")).not_to_have_attribute("stroke-width", IDLE)

    click_between(page, "3")
    expect(page.locator(".inspector h2")).to_have_text(MARKUP)
    expect(page.locator(".routes li")).to_have_text(lab.inspect("3")["routes"])
    expect(page.locator(".flows")).to_contain_text("output:")
    expect(page.locator(".counters")).to_contain_text(re.compile(r"sent[1-9]"))

    standby = wait_until(lambda: lab.status().standby, "a standby")
    page.get_by_role("button", name="Crash host").press("Enter")
    expect(service(page)).to_have_attribute("data-at", standby)
    expect(page.locator(".failure")).to_have_count(1)
    expect(page.locator("[data-node='0']")).to_have_class("idle")
    assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1280, 720]


def test_a_request_with_no_token_or_from_another_origin_changes_nothing(served, lab):
    address, token = served[1].split("?")

    def status(query, **headers):
        body = json.dumps({"do": "cut-link", "a": "2", "b": "3"}).encode()
        request = urllib.request.Request(f"{address}api/actions?{query}", body, headers)
        try:
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
        except urllib.error.HTTPError as refusal:
            return refusal.code

    assert status("") == 403
    assert status(token, Origin="http://other.example") == 403
    assert status(token, Host="other.example") == 403
    acted = [event.action for event in lab.folder.events() if isinstance(event, events.Acted)]
    assert "cut-link" not in [action["do"] for action in acted]
    assert lab.status().world.links_down == []
    assert status(token) == 200
    assert lab.status().world.links_down == [("2", "3")]


def test_a_hot_spot_is_not_offered_where_the_demand_is_the_users_own(page):
    settings = Settings(topology="grid:1x2", start="0", service="iperf3 -s", port=5201)
    with Lab(make_plan(settings, packets=True)) as lab, serve(lab) as server:
        page.goto(server.url)
        expect(service(page)).to_have_attribute("data-at", "0")
        click_between(page, "1")
        expect(page.get_by_role("button", name="Move here")).to_be_visible()
        expect(page.get_by_role("button", name="Make hot spot")).to_be_hidden()
        expect(page.get_by_role("radio", name="Hot spot")).to_be_hidden()
