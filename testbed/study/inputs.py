"""A study's own copies of its maps, demand and policies, and the plans made from them."""

import contextlib
import operator
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import networkx as nx
from msgspec.structs import replace

import topologies
from cdsma.errors import InputError
from cdsma.routing import next_hop_masks
from testbed.spec.plan import Plan, load_map, make_plan
from testbed.spec.services import StoredDemands, read_services
from testbed.spec.settings import Settings
from testbed.spec.tuning import fitted_window
from testbed.study.arms import SIZE_OPTIONS, Arm
from testbed.study.design import Pair, Study, format_of, pair_of
from testbed.study.records import STUDY_FORMAT, Case, Manifest
from traffic_gen.demand import is_model
from traffic_gen.demand_files import write_demand

Files = dict[str, bytes]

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
            maps[key] = graph, _keep(files, "map.json", _written(topologies.write, graph))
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
            demand_file=_keep_demand(files, settings.demand, graph),
            policy_file=_keep_policy(files, settings.policy),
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

    def settings(self, pair: Pair, arm: str) -> Settings:
        study = self.manifest.study
        case = self.manifest.cases[pair.case].in_arm(study.arms.index(study.arm(arm)))
        copies = {"demand": case.demand_file, "policy": case.policy_file}
        settings = study.arm(arm).apply(study.cases[pair.case])
        # Several services divide the requests, and the lab fits its window to the least popular.
        if not study.simulate and case.services == 1:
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

    def bare_plan(self, pair: Pair, arm: str) -> Plan:
        """With a built-in policy, so that none of the folder's code runs."""
        settings = replace(self.settings(pair, arm), policy="cdsma")
        return make_plan(settings, packets=False, graph=self.graph(self.manifest.cases[pair.case]))

    def files(self) -> Files:
        names = {
            name.partition(":")[0]
            for case in (both.in_arm(side) for both in self.manifest.cases for side in (0, 1))
            for name in (case.map_file, case.demand_file, case.policy_file)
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


def _written(write: Callable[..., None], value: object) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "input.json")
        write(value, path)
        return path.read_bytes()


def _keep(files: Files, kind: str, content: bytes) -> str:
    """Add a file, such as ``map-2.json``, unless an equal one is there. Returns its name."""
    stem, suffix = kind.split(".")
    same_kind = [name for name in files if name.startswith(stem)]
    new_name = f"{stem}-{len(same_kind) + 1}.{suffix}"
    name = next((name for name in same_kind if files[name] == content), new_name)
    files[name] = content
    return name


def _keep_demand(files: Files, demand: str, graph: nx.Graph) -> str | None:
    if is_model(demand) or demand.strip().lower() == "map":
        return None
    services = read_services(demand, graph, lambda _: None)
    if services[0].name:
        return _keep(files, "demand.json", msgspec.json.encode(StoredDemands(2, services)))
    return _keep(files, "demand.csv", _written(write_demand, services[0].demand))


def _keep_policy(files: Files, policy: str) -> str | None:
    source, _, function = policy.rpartition(":")
    if not (source and function.isidentifier()):
        source, function = policy, ""
    if not source.endswith(".py") and "/" not in source:
        return None
    name = _keep(files, "policy.py", Path(source).expanduser().read_bytes())
    return f"{name}:{function}" if function else name
