"""A study's own copies of its maps, demand and policies, and the plans made from them."""

import contextlib
import operator
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import networkx as nx
from msgspec.structs import replace

import topologies
from cdsma.errors import InputError
from cdsma.routing import next_hop_masks
from testbed.scenario import Scenario
from testbed.spec.plan import Plan, load_map, make_plan
from testbed.spec.settings import Settings
from testbed.spec.tuning import fitted_window
from testbed.study.arms import SIZE_OPTIONS, Arm
from testbed.study.copies import (
    Files,
    keep,
    keep_demand,
    keep_policy,
    keep_scenario,
    keep_trace,
    read_scenario,
    written,
)
from testbed.study.design import Pair, Study, format_of, pair_of
from testbed.study.records import STUDY_FORMAT, Case, Manifest

_LARGEST_ROUTING_TABLE = 3000

# About half of a single run's window: a study's precision comes from its pairs.
_WINDOW_REQUESTS = 1200

_SHARING = {
    "services": "two different numbers of services",
    "popularity": "--services 2 or more",
    "slots": "more --services than slots",
}


def gather(study: Study, warn: Callable[[str], None]) -> tuple[Manifest, Files]:
    """Load and check all that the study needs. Returns its manifest and its input files."""
    files: Files = {}
    maps: dict[tuple[object, ...], tuple[nx.Graph, str]] = {}
    multipath: dict[tuple[str, bool], bool] = {}
    effects: dict[Arm, list[object]] = {arm: [] for arm in study.arms}
    """What the options of several services came to in each case."""

    def case_in(arm: Arm, index: int) -> Case:
        settings = arm.apply(study.cases[index])
        key = (settings.topology, settings.custom, settings.format, settings.ends, settings.seed)
        if key not in maps:
            graph = load_map(settings, warn)
            maps[key] = graph, keep(files, "map.json", written(topologies.write, graph))
        graph, map_file = maps[key]
        first = replace(settings, seed=pair_of(study, index + 1).seed)
        plan = make_plan(first, packets=not study.simulate, warn=warn, graph=graph)
        for client in arm.apply(study).iperf:
            topologies.find_node(graph, client)
        if (map_file, settings.weights) not in multipath:
            multipath[map_file, settings.weights] = _has_equal_paths(graph, settings.weights)
        effects[arm].append((plan.rules.slots, [each.share for each in plan.services]))
        return Case(
            map_file=map_file,
            demand_file=keep_demand(files, settings.demand, graph),
            policy_file=keep_policy(files, settings.policy),
            trace_file=keep_trace(files, plan),
            scenario_files=keep_scenario(files, plan, study.varied, warn),
            name=graph.graph.get("name") or settings.topology,
            credit=graph.graph.get("credit"),
            nodes=len(graph),
            links=graph.number_of_edges(),
            size=plan.rules.size,
            services=len(plan.services),
            multipath=multipath[map_file, settings.weights],
        )

    cases = []
    for index in range(len(study.cases)):
        first, second = (case_in(arm, index) for arm in study.arms)
        cases.append(first if first == second else replace(first, second=second))
    if study.varied in SIZE_OPTIONS and not any(case.second for case in cases):
        raise InputError(
            f"Both arms of --vary {study.vary} come to a subgraph of {cases[0].size} nodes on "
            f"{cases[0].name}. Choose values that differ there."
        )
    if study.varied in _SHARING and operator.eq(*effects.values()):
        raise InputError(
            f"--vary {study.vary} has no effect here, so the arms would be the same. "
            f"It needs {_SHARING[study.varied]}."
        )
    several = any(case.in_arm(side).services > 1 for case in cases for side in (0, 1))
    version = STUDY_FORMAT if several else format_of(study)
    return Manifest(format=version, study=study, cases=tuple(cases)), files


def window_of(settings: Settings, nodes: int) -> float:
    return settings.window or fitted_window(settings, nodes, _WINDOW_REQUESTS)


class Inputs:
    """A folder of input files. Every run is planned from it, the first as well as the last."""

    def __init__(self, manifest: Manifest, path: Path) -> None:
        self.manifest = manifest
        self.path = path.absolute()
        self._graphs: dict[str, nx.Graph] = {}

    def graph(self, case: Case) -> nx.Graph:
        if case.map_file not in self._graphs:
            self._graphs[case.map_file] = topologies.load(str(self.path / case.map_file))
        return self._graphs[case.map_file]

    def _case(self, pair: Pair, arm: str) -> Case:
        study = self.manifest.study
        return self.manifest.cases[pair.case].in_arm(study.arms.index(study.arm(arm)))

    def settings(self, pair: Pair, arm: str) -> Settings:
        study, case = self.manifest.study, self._case(pair, arm)
        copies = {"demand": case.demand_file, "policy": case.policy_file, "trace": case.trace_file}
        settings = study.arm(arm).apply(study.cases[pair.case])
        # With several services or over time, the lab fits its window to their users.
        if not (study.simulate or study.over_time) and case.services == 1:
            settings = replace(settings, window=window_of(settings, case.nodes))
        return replace(
            settings,
            seed=pair.seed,
            **{option: str(self.path / name) for option, name in copies.items() if name},
        )

    def plan(self, pair: Pair, arm: str) -> Plan:
        return make_plan(
            self.settings(pair, arm),
            packets=not self.manifest.study.simulate,
            graph=self.graph(self.manifest.cases[pair.case]),
        )

    def scenario(self, pair: Pair, arm: str) -> Scenario | None:
        names = self._case(pair, arm).scenario_files
        return read_scenario(self.path, names) if names else None

    def bare_plan(self, pair: Pair, arm: str) -> Plan:
        """With a built-in policy, so that none of the folder's code runs."""
        settings = replace(self.settings(pair, arm), policy="cdsma")
        return make_plan(settings, packets=False, graph=self.graph(self.manifest.cases[pair.case]))

    def files(self) -> Files:
        names = {
            name.partition(":")[0]
            for case in (both.in_arm(side) for both in self.manifest.cases for side in (0, 1))
            for name in (
                case.map_file,
                case.demand_file,
                case.policy_file,
                case.trace_file,
                *case.scenario_files,
            )
            if name
        }
        return {name: (self.path / name).read_bytes() for name in sorted(names)}


@contextlib.contextmanager
def scratch_inputs(manifest: Manifest, files: Files) -> Iterator[Inputs]:
    """The inputs in a temporary folder, for where there is no study's folder."""
    with tempfile.TemporaryDirectory(prefix="cdsma-") as scratch:
        for name, content in files.items():
            Path(scratch, Path(name).name).write_bytes(content)
        yield Inputs(manifest, Path(scratch))


def _has_equal_paths(graph: nx.Graph, weighted: bool) -> bool:
    if nx.is_tree(graph):
        return False
    if len(graph) > _LARGEST_ROUTING_TABLE:
        return True  # Unknown, so the statistics alone decide.
    tables = next_hop_masks(graph, "ecmp", weighted)
    return any((mask.sum(axis=0) > 1).any() for _, _, mask, _ in tables)
