"""Several services: their options, their result on the model, and their folder."""

import json
from collections import Counter
from statistics import mean

import pytest
from pytest import approx

from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.services import service_seed
from testbed.spec.settings import Settings
from tests.support.commands import cdsma

SCARCE = ("grid:3x3", "--services", 5, "--slots", 1, "--popularity", "zipf:1")


def plan(topology="geant2012", **settings):
    return make_plan(Settings(topology=topology, **settings), packets=False)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "demand.csv"
    path.write_text("service,node,demand\nvideo,0,6\nvideo,1,3\n[b]chat,4,3\n")
    return path


@pytest.mark.parametrize("policy", ["cdsma", "lom", "verified"])
def test_with_no_limit_each_takes_the_path_that_it_takes_alone(policy):
    together = simulate_plan(plan(services=8, policy=policy, seed=3))
    alone = [simulate_plan(plan(policy=policy, seed=service_seed(3, k))) for k in range(8)]
    assert [(s.path, s.cost, s.beta) for s in together.services] == [
        (each.path, each.cost, each.beta) for each in alone
    ]
    assert len({tuple(each.path) for each in alone}) > 4
    assert together.cost == approx(mean(each.cost for each in alone))
    assert together.beta == approx(together.cost / mean(each.optimal_cost for each in alone))


@pytest.mark.parametrize("topology", ["geant2012", "germany50"])
@pytest.mark.parametrize("services", [8, 20])
def test_verified_comes_within_two_percent_of_the_best_assignment(topology, services):
    options = {"services": services, "slots": 1, "policy": "verified"}
    betas = [simulate_plan(plan(topology, seed=seed, **options)).beta for seed in (1, 2)]
    assert 1 <= mean(betas) <= 1.02


def test_the_events_tell_each_path_and_never_fill_a_node_twice(tmp_path):
    result = cdsma("simulate", *SCARCE, "--policy", "verified", "--json", "--out", tmp_path).json()
    begin, *story, _ = RunFolder.open(tmp_path).events()
    assert (begin.format, result["format"]) == (2, 2)
    paths, returning = {name: [] for name in begin.services}, None
    for event in story:
        if isinstance(event, events.Decided):
            returning = event.exchange
        elif isinstance(event, events.Placed):
            paths[event.service].append(event.host)
            if not returning or returning == event.service:
                assert max(Counter(path[-1] for path in paths.values() if path).values()) == 1
    assert paths == {each["name"]: each["path"] for each in result["services"]}
    assert any("exchange" in each for each in result["rounds"])
    shares = [each["share"] for each in result["services"]]
    assert shares == approx([60 / 137 / rank for rank in range(1, 6)])
    assert result["cost"] == approx(sum(s["share"] * s["cost"] for s in result["services"]))


def test_a_folder_repeats_its_services_to_the_last_digit(tmp_path):
    first = cdsma("simulate", *SCARCE, "--json", "--out", tmp_path / "a").json()
    assert cdsma("simulate", tmp_path / "a", "--json", "--out", tmp_path / "b").json() == first
    assert cdsma("simulate", tmp_path / "b", "--json").json() == first
    stored = RunFolder.open(tmp_path / "a").plan()
    assert stored.services == plan("grid:3x3", services=5, slots=1, popularity="zipf:1").services
    for change in (("--services", 3), ("--slots", 2), ("--popularity", "equal"), ("--seed", 2)):
        again = cdsma("simulate", tmp_path / "a", *change, "--json").json()
        assert again == cdsma("simulate", *SCARCE, *change, "--json").json()


def test_one_service_is_stored_with_no_word_of_several(tmp_path):
    assert cdsma("simulate", "grid:3x3", "--out", tmp_path).status == 0
    for name in ("settings.json", "demand.json", "result.json", "events.jsonl"):
        text = (tmp_path / name).read_text().replace(" ", "").replace('"service":null', "")
        assert '"format":1' in text
        for word in ('"format":2', '"service', '"slots"', '"popularity"', '"share"', '"starts"'):
            assert word not in text


def test_a_folder_whose_shares_were_changed_is_refused(tmp_path):
    cdsma("simulate", *SCARCE, "--out", tmp_path)
    stored = json.loads((tmp_path / "demand.json").read_text())
    stored["services"][0]["share"] = 0.9
    (tmp_path / "demand.json").write_text(json.dumps(stored))
    assert "has been changed" in cdsma("simulate", tmp_path).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_stored_demands_are_read_as_an_editor_saves_them(tmp_path, encoding):
    first = plan("ring:4", services=3, popularity="zipf:1")
    stored = RunFolder.create(tmp_path, first).path / "demand.json"
    stored.write_text(stored.read_text(), encoding=encoding)
    assert plan("ring:4", demand=str(stored)).services == first.services


def test_a_table_names_the_services_and_gives_their_shares(table, tmp_path):
    shown = cdsma("simulate", "ring:6", "--demand", table, "--out", tmp_path / "run")
    assert "[b]chat" in shown.out
    result = cdsma("simulate", tmp_path / "run", "--json").json()
    assert [(s["name"], s["share"], s["final"], s["cost"]) for s in result["services"]] == [
        ("video", approx(0.75), "0", approx(1 / 3)),
        ("[b]chat", approx(0.25), "4", 0),
    ]
    assert (result["cost"], result["beta"]) == (approx(0.25), 1)
    for option in (("--services", 3), ("--popularity", "zipf:1")):
        refused = cdsma("simulate", "ring:6", "--demand", table, *option)
        assert (refused.status, f"Leave out {option[0]}" in refused.err) == (2, True)


def test_services_that_do_not_fit_at_the_start_begin_nearby():
    def starts(**settings):
        return [each.start for each in plan("ring:9", services=4, **settings).services]

    assert starts(start="4") == ["4"] * 4
    assert starts(start="4", slots=3) == ["4", "4", "4", "3"]
    assert starts(start="4", slots=1) == ["4", "3", "5", "2"]
    assert starts(start="8,0,1,2", slots=1) == ["8", "0", "1", "2"]
    assert sorted(starts(slots=2, hosts=("1", "7"))) == ["1", "1", "7", "7"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--services 65", "from 1 to 64"),
        ("--services 7 --slots 1", "Give --slots 2 or more"),
        ("--services 3 --slots 1 --hosts 0,1", "more --hosts"),
        ("--services 2 --slots 0", "at least 1"),
        ("--services 2 --popularity zipf:nan", "Use equal, or zipf:S"),
        ("--services 3 --start 0,1", "2 nodes for 3 services"),
        ("--services 2 --start 0,0 --slots 1", "puts 2 services at 0"),
    ],
)
def test_what_cannot_be_run_is_refused(options, complaint):
    refused = cdsma("simulate", "ring:6", *options.split())
    assert refused.status == 2
    assert complaint in " ".join(refused.err.split())
