"""Settings are taken as they were meant, also on top of an earlier run's folder."""

import contextlib

import msgspec
import numpy as np
import pytest

from cdsma.errors import InputError
from testbed import actions
from testbed.cli import labs, run
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.runfolder import RunFolder
from testbed.settings import Settings
from tests.support.commands import cdsma


@pytest.fixture
def saved(tmp_path):
    """As a default study on packets leaves a run."""
    settings = Settings(topology="grid:3x3", routing="ecmp", weights=False, burst=True, window=12)
    return RunFolder.create(tmp_path / "run", make_plan(settings, packets=True)).path


@pytest.fixture
def settings_of(monkeypatch):
    """The settings that a command would start a lab with."""

    def stop(plan):
        seen.append(plan.settings)
        raise InputError("far enough")

    def settings_of(*words):
        assert "far enough" in cdsma(*words).err
        return seen.pop()

    seen = []
    monkeypatch.setattr("testbed.cli.main._early_start", lambda _: contextlib.nullcontext())
    monkeypatch.setattr(run, "check_lab", stop)
    monkeypatch.setattr(labs, "check_lab", stop)
    return settings_of


def test_a_value_that_equals_its_default_counts_as_given(saved):
    def routing(settings):
        return make_plan(settings, packets=True).settings.routing

    assert routing(Settings(topology=saved)) == "ecmp"
    assert routing(Settings(topology=saved, routing="sp")) == "sp"
    assert routing(msgspec.structs.replace(Settings(topology=saved), seed=4)) == "ecmp"


@pytest.mark.parametrize(
    ("words", "pace"),
    [
        ("run ring:4", 0),
        ("run ring:4 --web", 2),
        ("run ring:4 --web --pace 0", 0),
        ("up ring:4 --web --pace 0", 0),
        ("demo ring:4", 0.25),
        ("demo ring:4 --web", 2),
        ("demo ring:4 --pace 0", 0),
        ("demo ring:4 --services 3 --web", 0.5),
        ("demo ring:4 --trace walk:1 --web", 0),
        ("demo ring:4 --trace walk:1 --web --pace 1", 1),
    ],
)
def test_a_pace_of_0_can_be_asked_for(settings_of, words, pace):
    assert settings_of(*words.split()).pace == pace


@pytest.mark.parametrize("words", ["run --radius 2", "run --web", "up", "run --no-burst"])
def test_a_run_in_bursts_is_repeated_under_a_steady_load_where_it_must(saved, settings_of, words):
    settings = settings_of(*words.split(), saved)
    assert (settings.burst, settings.window, settings.routing) == (False, None, "ecmp")


def test_a_run_in_bursts_is_otherwise_repeated_in_bursts(saved, settings_of):
    settings = settings_of("run", saved)
    assert (settings.burst, settings.window) == (True, 12)


def test_numbers_are_taken_as_numbers():
    settings = Settings(topology="ring:5", delay=1, start=0, hosts=range(3), size=np.int64(3))
    plan = make_plan(settings, packets=True)
    assert (plan.start, plan.hosts, plan.rules.size) == ("0", {"0", "1", "2"}, 3)
    assert {delay for *_, delay in plan.graph.edges(data="delay_ms")} == {1}


def test_a_lab_refuses_an_unknown_option_by_name():
    with pytest.raises(InputError, match="Did you mean routing"):
        Lab("grid:3x3", ruoting="ecmp")


@pytest.mark.packets
def test_a_lab_starts_in_one_call(tmp_path):
    with Lab("ring:4", tmp_path / "run", routing="ecmp", start=0, rate=100, state_mb=0.1) as lab:
        lab.apply(actions.Move(2))
        assert lab.status().host == "2"
        assert lab.inspect(2)["daemon"] == "up"
    assert RunFolder.open(tmp_path / "run").result().routing == "ecmp"
