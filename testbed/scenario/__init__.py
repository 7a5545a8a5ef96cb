"""Timed events on a running lab. ``docs/scenarios.md`` describes the files."""

from testbed.scenario.playing import play
from testbed.scenario.reading import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario", "play"]
