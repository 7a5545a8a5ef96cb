"""Several services, traces and the other policies on the page, from runs on the model."""

import json

import msgspec
import pytest
from playwright.sync_api import expect

from cdsma.errors import InputError
from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.web import recording, serve
from testbed.web.replay import write_replay
from testbed.web.score import Score, Scorer, fixed_in_advance, with_scores
from testbed.web.timeline import side_by_side
from tests.support.browser import open_file
from tests.support.waiting import wait_until
from tests.testbed.web.test_backlog import kept_of
from tests.testbed.web.test_replay import open_paused, simulated, step
from tests.testbed.web.test_server import RecordingLab, Visitor

MARKUP = "<img src=x onerror=1>"


def rivals(path):
    """On a line of five, the first sits where the busy second wants to be, so they exchange."""
    table = path.parent / "demand.csv"
    table.write_text(f"service,node,demand\n{MARKUP},2,1\nconstructor,2,8\nmail,4,1\n")
    options = {"demand": str(table), "slots": 1, "policy": "verified", "start": "2,0,3"}
    return simulated(path, "grid:1x5", **options)


def places(page):
    return page.locator("[data-service]").evaluate_all("(all) => all.map((e) => e.dataset.at)")


def test_all_services_are_shown_and_one_in_full_when_picked(page, tmp_path):
    result = rivals(tmp_path / "run")
    open_paused(page, tmp_path / "run")
    caption, cost = page.locator(".caption"), page.locator(".cost .value b")
    assert places(page) == ["2", "0", "3"]
    expect(cost).to_have_text(f"{result.start_cost:.2f}")
    step(page, 6)
    expect(caption).to_contain_text(f"constructor and {MARKUP} exchange places")
    page.keyboard.press("End")
    assert places(page) == [each.final for each in result.services]
    expect(cost).to_have_text(f"{result.cost:.2f}")
    expect(caption).to_have_text("The 3 services rest on 3 nodes. No assignment is better.")
    expect(page.locator("[data-full]")).to_have_count(3)

    page.locator("[data-service]").first.click()
    expect(caption).to_contain_text(f"{MARKUP} rests at node")
    expect(caption).to_contain_text("Its best place, node 2, is full")
    expect(cost).to_have_text(f"{result.services[0].cost:.2f}")
    assert page.locator("img").count() == 0
    page.keyboard.press("Escape")
    page.get_by_role("button", name="mail at 4").click()
    expect(page.locator("[data-role=service]")).to_have_attribute("data-at", "4")


def test_64_services_fit_the_window_and_a_replay_opens_on_the_one_named(page, tmp_path):
    result = simulated(tmp_path / "run", "grid:3x3", services=64)
    with pytest.raises(InputError, match=r"no service .*svc65.* Use svc1, "):
        write_replay([tmp_path / "run"], tmp_path / "out.html", "svc65")
    write_replay([tmp_path / "run"], tmp_path / "out.html", "SVC64")
    open_file(page, tmp_path / "out.html")
    page.get_by_role("slider", name="Time").press("End")
    expect(page.locator(".caption")).to_contain_text("svc64 rests")
    page.get_by_label("Service", exact=True).select_option(index=0)
    middle = sum(each.final == "4" for each in result.services)
    expect(page.locator(".pile", has_text=f"×{middle}")).to_be_visible()
    assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1280, 720]


def test_users_travel_and_the_means_end_on_the_results(page, tmp_path):
    options = {"trace": "walk:1", "steps": 12, "move_price": 0.5}
    found = simulated(tmp_path / "run", "grid:3x3", **options).over_time
    told = RunFolder.open(tmp_path / "run").events()
    steps = [e for e in told if isinstance(e, events.World) and e.users]
    open_paused(page, tmp_path / "run")
    step(page)
    for world in steps[:5]:
        step(page)
        expect(page.locator(".caption")).to_contain_text(f"Step {world.trace_step + 1} of 12.")
        for role in ("[data-user]", "[data-role=service]"):
            expect(page.locator(role)).to_have_attribute("data-at", world.users["u1"])
    page.keyboard.press("End")
    assert found.move_cost > 0
    means = [f"{x:.2f}" for x in (found.total_cost, found.fixed_cost, found.offline_cost)]
    expect(page.locator(".totals .amount")).to_have_text(means)
    expect(page.locator("[data-role=fixed]")).to_have_attribute("data-at", found.fixed_host)


def test_hop_has_only_its_own_steps_and_captions(page, tmp_path):
    simulated(tmp_path / "run", "grid:1x5", policy="hop", demand="uniform", start="0")
    open_paused(page, tmp_path / "run")
    step(page, 3)
    expect(page.locator(".caption")).to_contain_text("80% of the requests come in from node 1")
    expect(page.locator(".steps li:visible")).to_have_text(
        ["Round 1", "Measure", "Decide", "Hand over"]
    )


def test_scores_are_the_results_even_when_steps_are_left_out(tmp_path, monkeypatch):
    options = {"trace": "walk:2", "services": 3, "steps": 20, "move_price": 1.0, "slots": 1}
    result = simulated(tmp_path / "run", "grid:3x3", **options)
    folder, found = RunFolder.open(tmp_path / "run"), result.over_time
    monkeypatch.setattr(recording, "MOST_STEP_VALUES", 150)
    kept = recording.thinned(list(with_scores(folder.plan(), folder.events())))
    steps = {e.trace_step for e in kept if isinstance(e, events.World) and e.users}
    assert steps == {0, 4, 8, 12, 16}
    assert sum(isinstance(e, events.Placed) for e in kept) == 3 + found.moves
    last = [event for event in kept if isinstance(event, Score)][-1]
    expected = (found.cost, found.move_cost, found.moves, found.fixed_cost, found.offline_cost)
    assert msgspec.structs.astuple(last.means) == pytest.approx(expected)
    assert last.best == pytest.approx(result.optimal_cost)
    assert [each.fixed_host for each in last.services] == fixed_in_advance(folder.plan())


def test_a_live_page_ends_on_the_host_that_was_best_whatever_was_foreseen(tmp_path):
    found = simulated(tmp_path / "run", "grid:3x3", trace="walk:3", steps=5).over_time
    folder = RunFolder.open(tmp_path / "run")
    begin, *told = folder.events()
    foreseen = "0" if found.fixed_host != "0" else "8"
    scores = list(filter(None, map(Scorer(folder.plan(), begin, [foreseen]).take, told)))
    assert [each.services[0].fixed_host for each in scores[-2:]] == [foreseen, found.fixed_host]
    assert scores[-1].means.fixed == pytest.approx(found.fixed_cost)


def test_rounds_side_by_side_keep_each_services_order(tmp_path):
    simulated(tmp_path / "run", "grid:4x4", services=8, slots=1, policy="verified")
    told = RunFolder.open(tmp_path / "run").events()
    shown = side_by_side(told)
    for name in told[0].services:
        own = [[e for e in run if getattr(e, "service", None) == name] for run in (told, shown)]
        assert own[0] == own[1]
    assert [e.phase for e in shown if isinstance(e, events.Phase)][:8] == ["advertise"] * 8
    assert shown[-1] is told[-1]


def test_a_late_viewer_learns_of_a_service_that_has_long_been_quiet():
    quiet = events.Placed(service="quiet", host="0", standby=None, reason="start")
    busy = [msgspec.structs.replace(quiet, service="busy", t=float(t)) for t in range(500)]
    assert kept_of([quiet, *busy])[0]["service"] == "quiet"


def test_the_live_page_its_controls_and_its_routes_take_a_service(page, tmp_path):
    rivals(tmp_path / "run")
    folder, lab = RunFolder.open(tmp_path / "run"), RecordingLab()
    lab.plan = folder.plan()
    for event in folder.events()[:-1]:
        lab.told.put(event)
    with serve(lab) as server:
        page.goto(f"{server.url}&service=MAIL")
        expect(page.locator(".caption")).to_contain_text("mail rests at node 4")
        page.get_by_label("Service", exact=True).select_option(MARKUP)
        page.reload()
        expect(page.locator(".caption")).to_contain_text(f"{MARKUP} rests")
        page.get_by_role("button", name="Crash host").click()
        wait_until(lambda: lab.applied, "the crash")
        page.keyboard.press("Escape")
        expect(page.locator(".caption")).to_contain_text("No assignment is better")
        page.get_by_role("button", name="Search now").click()
        wait_until(lambda: lab.applied[1:], "the search")
        assert [action.service for action in lab.applied] == [MARKUP, None]

        visitor = Visitor(server)
        assert visitor.ask("/api/events?service=nobody")[0] == 400
        lab.told.put(None)
        with visitor.open("/api/events?service=mail") as stream:
            sent = [json.loads(line[6:]) for line in stream if line.startswith(b"data: ")]
    assert {event.get("service") for event in sent} == {None, "mail"}
