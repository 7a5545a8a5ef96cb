"""Doing a study's runs one after another, on the model or on one lab that is reset in between."""

import contextlib
import dataclasses
import errno
import math
import os
import platform
import random
import statistics
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import topologies
from cdsma.errors import InputError, RunError
from cdsma.model import beta
from testbed.record.results import SERVICE_DATA, Result
from testbed.record.runfolder import RunFolder
from testbed.simulation import simulate_plan
from testbed.spec.plan import Plan, model_of
from testbed.spec.settings import built_in
from testbed.study.design import Pair, Routing, size_families
from testbed.study.inputs import Files, Inputs, scratch_inputs
from testbed.study.records import LARGEST_DRAWN, Manifest, RunRecord, folder_name
from traffic_gen import iperf

if TYPE_CHECKING:
    from testbed.lab import Lab

_PAIRS_WITH_LINKS = 25
_PAIRS_WITH_CURVE = 100
_BACKGROUND_SENDERS = 4
_BACKGROUND_STREAMS = 4


class Job(NamedTuple):
    pair: Pair
    routing: Routing
    attempt: int

    @property
    def folder_name(self) -> str:
        return folder_name(self.pair.number, self.routing, self.attempt)


def network_of(manifest: Manifest, pair: Pair) -> tuple[object, ...]:
    """Pairs that agree in this can share a lab."""
    case = manifest.study.cases[pair.case]
    return (manifest.cases[pair.case].map_file, *built_in(case).values())


def check_machine(manifest: Manifest, files: Files, pairs: list[Pair]) -> None:
    """Raise ``InputError`` if this machine cannot run the pairs."""
    if manifest.study.simulate:
        return
    from testbed.lab.api import check_lab

    if manifest.study.iperf or manifest.study.background:
        iperf.check_installed()
    with scratch_inputs(manifest, files) as inputs:
        for pair in {network_of(manifest, pair): pair for pair in pairs}.values():
            check_lab(inputs.plan(pair, "ecmp"))


def new_run(job: Job, start: str, error: str | None = None) -> RunRecord:
    return RunRecord(
        pair=job.pair.number,
        case=job.pair.case + 1,
        routing=job.routing,
        attempt=job.attempt,
        seed=job.pair.seed,
        start=start,
        error=error,
    )


def is_full_disk(error: BaseException) -> bool:
    """Also where the error was in a lab, and only its words have reached us."""
    return any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT))


class Runner:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._study = inputs.manifest.study
        self._lab: Lab | None = None
        self._network: tuple[object, ...] = ()
        self._families = size_families(self._study)
        self._machine = _this_machine()

    def close(self, error: BaseException | None = None) -> None:
        """After an error the lab just ends, so that half a run is not saved as a result."""
        lab, self._lab = self._lab, None
        if lab is not None:
            lab.__exit__(type(error) if error else None, error, None)

    def run(self, job: Job, place: Callable[[str], Path]) -> RunRecord:
        """A failure is part of the record, unless it is a full disk, which is not the run's.

        On packets, ``place`` gives the path for the run's folder from its name.
        """
        plan = self._inputs.plan(job.pair, job.routing)
        run = new_run(job, plan.start)
        run.machine = self._machine
        try:
            if self._study.simulate:
                result = simulate_plan(plan)
            else:
                result = self._on_packets(job, plan, place(job.folder_name), run)
            _fill(run, result)
            self._add_model(job.pair, plan, run, result)
        except BaseException as error:
            self.close(error)
            if is_full_disk(error) or not isinstance(error, RunError | InputError | OSError):
                raise
            run.error = str(error) or type(error).__name__
        run.finished = datetime.now(timezone.utc).isoformat(timespec="seconds")
        return run

    def _on_packets(self, job: Job, plan: Plan, path: Path, run: RunRecord) -> Result:
        from testbed.lab import Lab

        folder = RunFolder.create(path, plan)
        network = network_of(self._inputs.manifest, job.pair)
        if self._lab is not None and network == self._network:
            self._lab.reset(plan, folder)
        else:
            self.close()
            self._lab, self._network = Lab(plan, folder), network
        with self._background(self._lab, plan, run):
            self._lab.search()
        result = self._lab.finish()
        # A full link would delay and drop requests, so throughput waits until the clients stop.
        run.throughput_before_mbps = self._throughput(self._lab, plan, result.start)
        run.throughput_after_mbps = run.throughput_before_mbps
        if result.final != result.start:
            run.throughput_after_mbps = self._throughput(self._lab, plan, result.final)
        return result

    def _throughput(self, lab: "Lab", plan: Plan, host: str) -> float | None:
        """The mean over the clients, but for one at the host, which crosses no link."""
        nodes = list(plan.graph)
        clients = {topologies.find_node(plan.graph, name) for name in self._study.iperf} - {host}
        if not clients:
            return None
        rates = iperf.measure_throughput(
            lambda node, arguments: lab.command(nodes[node], arguments),
            sorted(map(nodes.index, clients)),
            nodes.index(host),
            streams=self._study.streams,
            seconds=self._study.seconds,
        )
        return statistics.fmean(rates.values())

    @contextlib.contextmanager
    def _background(self, lab: "Lab", plan: Plan, run: RunRecord) -> Iterator[None]:
        """From a few nodes to the start: the same in both runs of a pair."""
        if self._study.background is None:
            yield
            return
        nodes = list(plan.graph)
        others = [number for number, node in enumerate(nodes) if node != plan.start]
        with iperf.background_load(
            lambda node, arguments: lab.command(nodes[node], arguments),
            random.Random(run.seed).sample(others, min(_BACKGROUND_SENDERS, len(others))),
            nodes.index(plan.start),
            mbps=self._study.background,
            streams=_BACKGROUND_STREAMS,
        ) as stop:
            yield
            run.background_mbps = stop()

    def _add_model(self, pair: Pair, plan: Plan, run: RunRecord, result: Result) -> None:
        """Add what the report draws, so that drawing it never has to run a user's policy."""
        drawn = len(plan.graph) <= LARGEST_DRAWN
        if drawn and pair.repeat < _PAIRS_WITH_LINKS and result.rounds:
            run.links = [(a, b, round(load, 5)) for a, b, load in result.rounds[-1].links]
        # A user's policy may fail on the model, or at another size. The run itself stands.
        with contextlib.suppress(RunError, InputError):
            if not self._study.simulate:
                twin = simulate_plan(plan)
                run.model_final, run.model_beta = twin.final, twin.beta
                run.model_busiest_link = _busiest_link(twin)
            if drawn and pair.repeat < _PAIRS_WITH_CURVE and result.beta is not None:
                run.beta_by_size = _beta_by_size(plan, self._curve_sizes(pair))

    def _curve_sizes(self, pair: Pair) -> list[int]:
        """Of the cases that differ only in size, the first carries the curve for all."""
        manifest = self._inputs.manifest
        family = self._families[pair.case]
        if pair.case != family[0] or self._study.cases[pair.case].policy == "lom":
            return []
        sizes = {manifest.cases[index].size for index in family}
        nodes = manifest.cases[pair.case].nodes
        largest = min(nodes, max(max(sizes), 2 * min(sizes), 12))
        steps = {round(2 * (largest / 2) ** (step / 6)) for step in range(7)}
        return sorted(sizes | steps)


def _beta_by_size(plan: Plan, sizes: list[int]) -> dict[int, float]:
    model, start = model_of(plan), list(plan.graph).index(plan.start)
    betas = {}
    for size in sizes:
        *_, last = model.search(start, dataclasses.replace(plan.rules, size=size))
        betas[size] = beta(model.costs[last.host], model.costs[model.optimum])
    return betas if all(map(math.isfinite, betas.values())) else {}


def _busiest_link(result: Result) -> float | None:
    if not result.rounds:
        return None
    return max((load for _, _, load in result.rounds[-1].links), default=0.0)


def _fill(run: RunRecord, result: Result) -> None:
    run.final, run.optimum, run.path = result.final, result.optimum, result.path
    run.beta, run.cost, run.migrations = result.beta, result.cost, result.migrations
    run.flags = result.flags
    run.machine = run.machine | result.machine
    run.busiest_link = _busiest_link(result)
    control = [traffic for kind, traffic in result.messages.items() if kind not in SERVICE_DATA]
    run.messages = sum(traffic.count for traffic in control)
    sizes = [traffic.bytes for traffic in control if traffic.bytes is not None]
    run.message_bytes = sum(sizes) if sizes else None
    errors = [one.load_error for one in result.rounds if one.load_error is not None]
    run.load_error = max(errors, default=None)
    if result.timing:
        run.settle_s = result.timing.settle_s
        run.gap_ms = result.timing.max_gap_ms if result.migrations else None
    if result.requests:
        run.requests, run.lost = result.requests.sent, result.requests.lost
    if result.latency_before:
        run.latency_before_ms = result.latency_before.p50_ms
    if result.latency_after:
        run.latency_after_ms = result.latency_after.p50_ms


def _this_machine() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "kernel": platform.release(),
        "cpus": os.cpu_count(),
        "python": platform.python_version(),
        **{name: version(name) for name in ("cdsma", "networkx", "numpy", "scipy")},
    }
