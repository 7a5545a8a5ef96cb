import pytest

from cdsma.errors import InputError
from testbed.scenario import load_scenario
from testbed.scenario.reading import shipped
from testbed.scenario.roles import resolve_fixed
from testbed.scenario.steps import Settle
from testbed.spec import actions
from tests.support.plans import plan_for

TEXT = """format = 1
repeat = 2

[[event]]
at = 1.5
do = "hot-spot"
node = "3"

[[event]]
after = 2
do = "set-routing"
routing = "ecmp"

[[event]]
do = "settle"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        file = tmp_path / "day.toml"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(file, plan_for("grid:3x3", **settings))

    return load


def story(*events):
    return "format = 1\n" + "".join(f"[[event]]\n{e.replace('; ', chr(10))}\n" for e in events)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(" = ", "\xa0=\xa0"),
        TEXT.upper().replace("HOT-SPOT", " Hot spot "),
        TEXT.replace('"3"', "3").replace("ecmp", "mp").replace("set-routing", "set_routing"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_steps(load, text):
    scenario = load(text)
    assert scenario.repeat == 2
    assert [(step.at, step.after, step.deed) for step in scenario.steps] == [
        (1.5, 0, actions.HotSpot("3")),
        (0, 2, actions.SetRouting("ecmp")),
        (0, 0, Settle()),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[event]]\ndo = "search"', "format = 1"),
        ("format = 2\nnew = true", "reads up to 1. Upgrade"),
        ("format = 1", "no events"),
        ('format = 1\n[event]\ndo = "search"', r"\[\[event\]\]"),
        ('format = 1\n[[events]]\ndo = "search"', "Did you mean event"),
        (TEXT.replace("repeat = 2", "repeat = 1.5"), "whole number"),
        (story("do = “search”"), 'line 3.*plain " quotes'),
        (story("at = 1"), "line 2: say what the event does"),
        (story('do = "search"', 'do = "crash-hots"'), "line 4: .*Did you mean crash-host"),
        (story('do = "move"'), "move needs node"),
        (story('do = "move"; nod = 1'), "Did you mean node"),
        (story('do = "move"; node = 99'), "no node '99'"),
        (story('do = "move"; node = "@across:2"'), "no role"),
        (story('do = "hot-spot"; node = 1; share = 60'), "at most 1"),
        (story('do = "hot-spot"; node = 1; share = "0,6"'), "share must be a number"),
        (story('do = "cut-link"; a = 0; b = 8'), "no link between 0 and 8"),
        (story('do = "drop-control"; fraction = nan'), "from 0 to 1"),
        (story('do = "set-demand"; demand = "absent.csv"'), "no demand model or file"),
        (story('do = "set-policy"; policy = "mine.py"'), "not trusted to name code"),
        (story('do = "wait"; at = "5s"'), "no quotes or unit"),
        (story('do = "wait"; after = -1'), "from 0 to"),
        (story('do = "wait"; at = 1; after = 1'), "not both"),
        (story('do = "wait"; after = 5', 'do = "wait"; at = 4'), "before the event above"),
        (story('do = "crash-node"; node = 1', 'do = "move"; node = 1'), "line 5: 1 is down"),
        (story('do = "crash-controller"', 'do = "move"; node = 1'), "controller is down"),
        (
            "repeat = 2\n" + story('do = "move"; node = 1', 'do = "crash-daemon"; node = 1'),
            "line 3, when repeated: 1 is down",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError, match=rf"day\.toml.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("event", "settings", "message"),
    [
        ('do = "move"; node = 1', {"hosts": ("0", "2")}, "may not host"),
        ('do = "crash-host"', {"standby": False}, "--no-standby"),
        ('do = "move"; node = "@standby"', {"standby": False}, "--no-standby"),
        ('do = "hot-spot"; node = 1', {"service": "true", "port": 1}, "real traffic"),
    ],
)
def test_the_labs_options_are_taken_into_account(load, event, settings, message):
    assert len(load(story(event)).steps) == 1
    with pytest.raises(InputError, match=message):
        load(story(event), **settings)


def test_a_demand_file_is_found_beside_the_scenario(load, tmp_path):
    (tmp_path / "night.csv").write_text("node,demand\n4,1\n")
    (step,) = load(story('do = "set-demand"; demand = "night.csv"')).steps
    assert step.deed.demand == str(tmp_path / "night.csv")


@pytest.mark.parametrize("topology", ["ring:3", "topozoo/Abilene"])
def test_the_shipped_scenarios_fit_any_map(topology):
    plan = plan_for(topology)
    assert "follow-the-sun" in shipped()
    for name in shipped():
        assert load_scenario(name, plan).description


def test_east_and_west_are_geography():
    graph = plan_for("topozoo/Abilene").graph
    labels = [graph.nodes[resolve_fixed(role, graph)]["label"] for role in ("@east", "@west")]
    assert labels == ["New York", "Seattle"]
