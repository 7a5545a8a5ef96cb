"""What a study runs: its cases, and the pairs of runs in each."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Annotated, Any, NamedTuple

import msgspec

from cdsma.errors import InputError
from cdsma.policies import BUILT_IN
from testbed.spec.options import Option, check_options, flag_of, options_of
from testbed.spec.settings import OPTIONS, Settings, in_scope
from testbed.study.arms import BY_ROUTING, OF_A_STANDING_LAB, Arm, Arms, as_typed, parse_arms
from testbed.study.metrics import BETA, TOTAL_COST, Metric, metric_named
from traffic_gen.iperf import MAX_STREAMS

MAX_CASES = 1000
MAX_PAIRS = 100_000

CASE_OPTIONS = tuple(
    name for name in OPTIONS if name not in in_scope("live") or name in OF_A_STANDING_LAB
)

_Study = partial(Option, scope="study")


class Study(msgspec.Struct, frozen=True, kw_only=True):
    """A study as the user asked for it. A case is one point of the sweep."""

    cases: tuple[Settings, ...]
    vary: Annotated[
        str, _Study("The option in which the two runs of a pair differ.", "OPTION=A,B")
    ] = BY_ROUTING
    runs: Annotated[
        int,
        _Study(
            "Pairs of runs in each case. `auto` takes as many as a verdict needs.",
            "N|auto",
            words={"auto": None},
        ),
    ] = 20
    auto: bool = False
    """A pilot sets ``runs`` when the study begins."""
    metric: Annotated[
        str | None,
        _Study(
            "What the verdict is about: cost, latency, p95-latency, gap, busiest-link, throughput, "
            "messages, moves, or another column of runs.csv. Default: β, or over time total-cost.",
            "NAME",
        ),
    ] = None
    margin: Annotated[
        float | None,
        _Study(
            "Means this close are equivalent: in β, or in the unit of --metric.",
            "AMOUNT",
            within=(1e-9, 1e12),
        ),
    ] = 0.005
    """``None`` is the metric's own default, a share of its mean."""
    simulate: Annotated[bool, _Study("Use the graph model: no root, no packets.")] = False
    iperf: Annotated[
        tuple[str, ...],
        _Study(
            "Measure these nodes' throughput. Needs --capacity.", "NODE,...", steady_load="prefers"
        ),
    ] = ()
    streams: Annotated[
        int, _Study("TCP streams from each node of --iperf.", "N", within=(1, MAX_STREAMS))
    ] = 16
    seconds: Annotated[
        float, _Study("How long each measurement of --iperf lasts.", "S", within=(0.5, 600))
    ] = 2.0
    background: Annotated[
        float | None,
        _Study(
            "Load the links with this much iperf3 traffic during each search.",
            "MBPS",
            within=(0.1, 100_000),
            unit="Mbit/s",
            steady_load="prefers",
        ),
    ] = None

    @property
    def arms(self) -> Arms:
        return _arms(self.vary)

    @property
    def varied(self) -> str:
        return self.arms[0].option

    @property
    def over_time(self) -> bool:
        """Whether a run follows a trace or a scenario, and is not one search."""
        return _over_time(self.cases[0])

    @property
    def asked(self) -> Metric | None:
        return None if self.metric is None else metric_named(self.metric)

    def arm(self, key: str) -> Arm:
        return next(arm for arm in self.arms if arm.key == key)


def _over_time(case: Settings) -> bool:
    return case.trace is not None or case.scenario is not None


STUDY_OPTIONS = tuple(options_of(Study))
ALL_OPTIONS = {name: OPTIONS[name] for name in CASE_OPTIONS} | options_of(Study)


@cache
def _arms(vary: str) -> Arms:
    return parse_arms(vary, ALL_OPTIONS)


class Pair(NamedTuple):
    """One demand, one start and one order of ties, to be run in both arms."""

    number: int
    """From 1, through the whole study."""
    case: int
    repeat: int
    """From 0, within the case."""
    seed: int

    def order(self, arms: Arms) -> Arms:
        """Alternates, so that drift in the machine favours neither arm."""
        return (arms[1], arms[0]) if self.repeat % 2 else arms


def pair_of(study: Study, number: int) -> Pair:
    """All cases with one seed share their pairs' seeds, so a sweep varies one thing at a time."""
    repeat, case = divmod(number - 1, len(study.cases))
    return Pair(number, case, repeat, _seed(f"{study.cases[case].seed} {repeat}"))


def pilot_pair(study: Study, case: int, repeat: int) -> Pair:
    """Its seed is above all that a study's own pairs can have."""
    return Pair(0, case, repeat, 2**31 + _seed(f"pilot {study.cases[case].seed} {repeat}"))


def _seed(text: str) -> int:
    # With seed + repeat, studies with neighbouring seeds would share nearly all their pairs.
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big") >> 1


def pairs(study: Study) -> Iterator[Pair]:
    return (pair_of(study, number + 1) for number in range(study.runs * len(study.cases)))


_Need = tuple[str, Callable[[Study, Settings], bool]]
_ECMP: _Need = "--routing ecmp", lambda _, case: case.routing == "ecmp"
_SIZED: _Need = "a policy other than lom or hop", lambda _, case: case.policy not in ("lom", "hop")
_IPERF: _Need = "--iperf", lambda study, _: bool(study.iperf)
_NEEDS: dict[str, _Need] = {
    **dict.fromkeys(("flows", "ecmp_hash", "ecmp_method"), _ECMP),
    **dict.fromkeys(("size", "alpha"), _SIZED),
    **dict.fromkeys(("streams", "seconds"), _IPERF),
    "lom_radius": (
        "--policy lom",
        lambda _, case: case.policy == "lom" or case.policy not in BUILT_IN,
    ),
    "delay": (
        "--distance rtt, or packets",
        lambda study, case: case.distance == "rtt" or not study.simulate,
    ),
}
"""Varied without these, an option would be found equivalent for no better reason than that."""


def design(options: Mapping[str, Any], sweeps: Sequence[Mapping[str, Sequence[Any]]]) -> Study:
    """The study with these ``STUDY_OPTIONS`` and every combination of each sweep's values."""
    if sum(math.prod(map(len, sweep.values())) for sweep in sweeps) > MAX_CASES:
        raise InputError(f"The sweep has more than {MAX_CASES:,} cases. Split it into studies.")
    cases = []
    for sweep in sweeps:
        if "topology" not in sweep:
            raise InputError('The study has no map. Add a line such as: topology = "geant2012"')
        names = [name for name in CASE_OPTIONS if name in sweep]
        for values in itertools.product(*(sweep[name] for name in names)):
            cases.append(Settings(**dict(zip(names, values, strict=True))))
    if options.get("runs", 1) is None:
        options = {**options, "runs": 1, "auto": True}
    if _over_time(cases[0]):
        options = {"metric": TOTAL_COST.key, **options}
    if "metric" in options:
        asked = metric_named(options["metric"])
        options = {**({} if asked is BETA else {"margin": None}), **options, "metric": asked.key}
    study = Study(cases=tuple(dict.fromkeys(cases)), **options)
    check_study(study)
    if study.varied in _NEEDS:
        needed, has_it = _NEEDS[study.varied]
        if not any(has_it(study, case) for case in study.cases):
            raise InputError(
                f"{flag_of(study.varied)} has no effect here, so the arms would be the same. "
                f"It needs {needed}."
            )
    return study


def check_study(study: Study) -> None:
    most = MAX_PAIRS // len(study.cases)
    if not 1 <= study.runs <= most:
        raise InputError(f"--runs cannot be {study.runs}. Use 1 to {most:,} pairs.")
    check_options(study)
    _check_time(study)
    _check_subject(study)
    first = study.arms[0]
    if study.simulate and ALL_OPTIONS[first.option].option.scope != "placement":
        raise InputError(
            f"The model has no {flag_of(first.option)}, so its arms would be the same. "
            "Leave out --simulate."
        )
    if study.simulate and (study.iperf or study.background):
        raise InputError("iperf3 needs packets. Leave out --simulate, or --iperf and --background.")
    for arm in study.arms:
        if arm.apply(study).iperf and any(arm.apply(one).capacity is None for one in study.cases):
            raise InputError(
                "--iperf needs links of a set capacity, or it would measure this machine's CPU. "
                "Add --capacity 10, in Mbit/s, or --capacity map."
            )


def _check_time(study: Study) -> None:
    runs = [arm.apply(case) for case in study.cases for arm in study.arms]
    if any(_over_time(run) != study.over_time for run in runs):
        raise InputError("Give every case a trace or a scenario, or none of them.")
    if study.simulate and any(run.scenario for run in runs):
        raise InputError("A scenario needs packets. Leave out --simulate, or use --trace.")
    for name in ("move_price", "step_length", "interval"):
        if not study.over_time and any(getattr(run, name) for run in runs):
            raise InputError(
                f"{flag_of(name)} is for a study over time. Add --trace or --scenario."
            )


def _check_subject(study: Study) -> None:
    metric, margin = study.asked or BETA, study.margin
    if metric is BETA and not 0.0001 <= (margin or 0) <= 0.5:
        raise InputError(f"--margin must be from 0.0001 to 0.5 in β, not {margin}.")
    if metric.most and margin and margin >= metric.most:
        raise InputError(
            f"--margin must be below 1, since {metric.key} is a share. For 2 points, write 0.02."
        )
    if not study.asked:
        return
    name = f"--metric {metric.key}"
    runs = [arm.apply(case) for case in study.cases for arm in study.arms]
    if metric.only == "over time" and not study.over_time:
        raise InputError(f"{name} is for a study over time. Add --trace or --scenario.")
    if metric.only == "search" and study.over_time:
        raise InputError(f"{name} describes one search. Over time, use total-cost, cost or moves.")
    if study.simulate and metric.model == "none":
        raise InputError(f"{name} is measured on packets. Leave out --simulate.")
    if metric.steady and any(run.burst for run in runs):
        raise InputError(f"{name} needs a steady load, since bursts distort it. Leave out --burst.")
    if metric.key.startswith("throughput") and not all(a.apply(study).iperf for a in study.arms):
        raise InputError(f"{name} needs nodes to measure from. Add --iperf NODE and --capacity.")
    if metric.is_placement and any(len({*cost_units(study, c)}) > 1 for c in study.cases):
        raise InputError(
            f"The arms measure cost in different units, so {name} cannot compare them. "
            "Give both one --distance, or choose a figure such as latency or moves."
        )


def cost_units(study: Study, case: Settings) -> list[str]:
    """What a cost measures in each arm."""
    both = (arm.apply(case) for arm in study.arms)
    return [each.distance or ("weight" if each.weights else "hops") for each in both]


_KNOWN_TO_FORMAT_2 = """
    topology custom format ends routing flows ecmp_hash weights demand start size alpha radius
    policy lom_radius hosts distance delay ties seed capacity queue loss jitter routes arrivals rate
    window burst state_mb standby ecmp_method datapath controller
    vary runs margin simulate iperf streams seconds background
"""


def format_of(study: Study) -> int:
    """The earliest whose readers know every option that the study uses."""
    parts = [arm.apply(part) for part in (study, *study.cases) for arm in study.arms]
    defaults = {
        name: ALL_OPTIONS[name].default for name in ALL_OPTIONS.keys() - _KNOWN_TO_FORMAT_2.split()
    }
    used = (getattr(part, n, usual) != usual for part in parts for n, usual in defaults.items())
    return 3 if any(used) else 2


def size_families(study: Study) -> list[tuple[int, ...]]:
    """For each case, the cases that differ from it in nothing but the subgraph's size."""
    keys = [msgspec.structs.replace(case, size=None, alpha=None) for case in study.cases]
    families: dict[Settings, tuple[int, ...]] = {}
    for index, key in enumerate(keys):
        families[key] = (*families.get(key, ()), index)
    return [families[key] for key in keys]


def differences(saved: Study, asked: Study) -> list[str]:
    """How two studies differ, in the words of the command line."""

    def values(study: Study, name: str) -> str:
        if name == "runs" and study.auto:
            return "auto"
        holders: Sequence[object] = [study] if name in STUDY_OPTIONS else study.cases
        return ", ".join(dict.fromkeys(as_typed(getattr(holder, name)) for holder in holders))

    found = [
        f"{option_name(name)} was {values(saved, name)} and is now {values(asked, name)}"
        for name in (*CASE_OPTIONS, *STUDY_OPTIONS)
        if values(saved, name) != values(asked, name)
    ]
    return found or ([] if saved == asked else ["the cases combine the settings differently"])


def option_name(name: str) -> str:
    return "the map" if name == "topology" else flag_of(name)
