"""Running every experiment, and saving what was found."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import msgspec
import networkx as nx

import topologies
from cdsma.errors import InputError
from cdsma.network import SMALL
from testbed.record import ownership
from testbed.reproduce import locality, synthetic, text
from testbed.reproduce.findings import Evidence, Findings, MapUsed, Row, Ties, agree, comparisons
from testbed.reproduce.isp import MapExperiments
from testbed.reproduce.published import find_dataset
from testbed.reproduce.trials import network_of
from topologies.writers import save_text

DEFAULT_MAPS = (
    "sndlib/germany50",
    "topozoo/Uninett2010",
    "topozoo/TataNld",
    "caida/2024-08/3356",
)
DEFAULT_RUNS = 200
_SYNTHETIC_STEPS = 8
_STEPS_PER_MAP = 5

Progress = Callable[[int, int, str], None]
"""Told the steps done, the steps in all, and what is next."""


def load_maps(
    specs: Sequence[str], runs: int, seed: int, warn: Callable[[str], None] | None = None
) -> dict[str, nx.Graph]:
    """Load and check every map, so that a bad one is refused before any work is done."""
    if not 10 <= runs <= 10_000:
        raise InputError(f"--runs must be from 10 to 10,000, not {runs}.")
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed must be 0 or more, and below 2**63, not {seed}.")
    graphs = {spec: topologies.load(spec, seed=seed, warn=warn) for spec in specs or DEFAULT_MAPS}
    names = {spec: graph.graph.get("name") or spec for spec, graph in graphs.items()}
    uses = Counter(names.values())
    for spec, graph in graphs.items():
        if len(graph) < 3 or not network_of(graph).can_afford(10 * len(graph)):
            raise InputError(
                f"{spec} has {len(graph):,} nodes. The tables need at least 3, and few enough to "
                "find the exact optimum many times. `cdsma simulate` takes any map."
            )
        if len(graph) > SMALL and warn:
            warn(f"{spec} has {len(graph):,} nodes and may take many minutes; fewer --runs help")
    return {name if uses[name] == 1 else spec: graphs[spec] for spec, name in names.items()}


def reproduce(
    maps: Mapping[str, nx.Graph],
    runs: int,
    seed: int,
    progress: Progress | None = None,
    ties: Ties = "random",
) -> Findings:
    """Run all the experiments. Each map's are made in turn, so only one map's tables are held."""
    experiments: dict[str, list[Row]] = {name: [] for name in text.TITLES}
    total = _SYNTHETIC_STEPS + _STEPS_PER_MAP * len(maps)
    evidence: list[list[Evidence]] = []
    for done, (name, where, step) in enumerate(_steps(maps, runs, seed, ties, evidence)):
        if progress:
            progress(done, total, f"{text.short_title(name)} on {where}")
        experiments[name] += step()
    compared, claims = list(comparisons(experiments)), locality.claims(evidence)
    differing = [
        text.disagreement(name, row, key)
        for name, row, key in compared
        if not agree(row.ours[key], row.paper[key])
    ]
    return Findings(
        seed=seed,
        runs=runs,
        ties=ties,
        maps=[_describe(name, graph) for name, graph in maps.items()],
        experiments=experiments,
        claims=claims,
        compared=len(compared) + len(claims),
        disagreements=differing + [text.contradiction(each) for each in claims if each.against],
    )


def _steps(
    maps: Mapping[str, nx.Graph], runs: int, seed: int, ties: Ties, evidence: list[list[Evidence]]
) -> Iterator[tuple[str, str, Callable[[], list[Row]]]]:
    """Each map's evidence on section 6.3 is added to ``evidence`` once its steps are done."""
    yield "table1", "grid:10x10", partial(synthetic.table1, runs, seed)
    for exponent in (0, 1):
        for name in ("ba:100", "grid:10x10"):
            yield "figure4", name, partial(synthetic.figure4, name, exponent, runs, seed)
    yield "figure5", "grid:7x7", partial(synthetic.figure5, seed)
    yield "hubs", "ba:100", partial(synthetic.hubs, runs, seed)
    yield "ring", "three rings", synthetic.ring
    for name, graph in maps.items():
        experiments = MapExperiments(name, graph, runs, seed, ties)
        yield "table2", name, experiments.table2
        yield "table3", name, experiments.table3
        yield "table4", name, experiments.table4
        yield "table5", name, experiments.table5
        yield "figure6", name, experiments.figure6
        evidence.append(experiments.evidence())


def _describe(name: str, graph: nx.Graph) -> MapUsed:
    dataset = find_dataset(graph)
    return MapUsed(name, len(graph), graph.number_of_edges(), dataset.id if dataset else None)


def prepare_folder(out: Path) -> None:
    """Make the folder, and refuse one in which anything would be overwritten."""
    try:
        ownership.make_folder(out)
        ours = {"reproduce", "report", *text.TITLES}
        taken = sorted(path.name for path in out.iterdir() if path.stem in ours)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from None
    if taken:
        raise InputError(
            f"{out} already has {taken[0]}, and nothing is overwritten. Choose another --out."
        )
    if not os.access(out, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {out}. Choose another --out.")


def save(findings: Findings, out: Path) -> None:
    from testbed.reproduce.plots import save_plots  # Matplotlib takes a second to load.

    files = {
        "reproduce.json": msgspec.json.format(msgspec.json.encode(findings)).decode() + "\n",
        "report.txt": text.as_plain_text(findings),
        **{f"{name}.csv": text.as_csv(rows) for name, rows in findings.experiments.items()},
    }
    for name, content in files.items():
        save_text(content, out / name)
    for path in [*(out / name for name in files), *save_plots(findings, out)]:
        ownership.give_to_caller(path)
