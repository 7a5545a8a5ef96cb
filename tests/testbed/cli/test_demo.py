"""The demo's load, and its judgement of itself."""

import math
import os
import random

import pytest

from cdsma.errors import RunError
from testbed.cli import demo
from testbed.network.processors import Room, Times
from testbed.record import events
from testbed.record.building import begin_event
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

USUAL = {"topology": demo.MAP, "seed": demo.SEED}


def test_the_path_is_the_models_even_at_the_least_rate():
    plan = make_plan(Settings(**USUAL, start=demo.START), packets=False)
    rng, requests = random.Random(1), demo.LEAST_RATE * demo.WINDOW
    for _ in range(10):
        counts = {n: math.floor(x * requests + rng.random()) for n, x in plan.demand.items()}
        counted = plan.with_demand({n: x / sum(counts.values()) for n, x in counts.items()})
        assert [
            plan.graph.nodes[node]["label"] for node in simulate_plan(counted).path
        ] == demo.PATH


@pytest.mark.parametrize(
    ("room", "rate"),
    [
        (Room(2, 0.05, 0.01), 400),
        (Room(16, 4, 0), 400),
        (Room(2, 1, 0), 200),
        (Room(2, 0, 0.25), 350),
        (Room(1, 1, 0.5), 100),
    ],
)
def test_the_rate_fits_the_room(room, rate):
    assert demo.fitted_rate(room) == rate


def test_stolen_time_is_a_share_of_the_time_with_work(tmp_path):
    def times(row):
        (tmp_path / "stat").write_text(
            f"cpu 9 9 9 9 9 9 9 9\ncpu{min(os.sched_getaffinity(0))} {row} 7 7\nctxt 5\n"
        )
        return Times.now(tmp_path)

    before = times("10 0 10 500 0 0 0 40")
    assert times("50 5 30 900 80 5 5 65").stolen_since(before) == pytest.approx(0.25)


def judge(path, *meanwhile, settled=True, **options):
    settings = Settings(**USUAL | options)
    plan = make_plan(demo.replace(settings, start=settings.start or demo.START), packets=False)
    audience, node = (
        demo.Audience(settings),
        {name: n for n, name in plan.graph.nodes(data="label")},
    )
    story = [events.Placed(t=0, host=node[name], standby=None, reason="move") for name in path]
    story += [*meanwhile, *[events.Settled(t=0, search=1, host="", moves=0)] * settled]
    for event in [begin_event(plan, "packets"), *story]:
        audience.see(event)
    audience.judge(plan)


def test_a_demo_that_stops_short_or_stays_has_failed():
    judge(demo.PATH, state_mb=1)
    with pytest.raises(RunError, match=r"path was PT → FR, where .* PT → ES → CH → DE"):
        judge(["PT", "FR"], state_mb=1)
    with pytest.raises(RunError, match="path was PT, where"):
        judge(["PT"], routing="ecmp")


def test_other_options_and_a_presenters_own_doing_may_lead_elsewhere():
    judge(["PT", "FR"], routing="ecmp")
    judge(["DE"], start="DE")
    judge(["PT"], settled=False)
    judge(["PT", "FR"], events.Acted(t=0, action={"do": "move", "node": "FR"}))
