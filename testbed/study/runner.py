"""Doing a study's runs one after another, on the model or on a lab that is reset in between."""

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
from testbed.record.results import Result
from testbed.record.runfolder import RunFolder
from testbed.scenario import Scenario, play
from testbed.simulation import simulate_plan
from testbed.spec.plan import Plan, model_of
from testbed.spec.settings import built_in
from testbed.study.arms import SIZE_OPTIONS
from testbed.study.copies import Files
from testbed.study.design import Pair, Study, size_families
from testbed.study.figures import fill, fill_from_twin
from testbed.study.inputs import Inputs, scratch_inputs
from testbed.study.limits import worst_cost
from testbed.study.records import LARGEST_DRAWN, Manifest, RunRecord, folder_name
from traffic_gen import iperf

if TYPE_CHECKING:
    from testbed.lab import Lab

_PAIRS_WITH_LINKS = 25
_BACKGROUND_SENDERS = 4
_BACKGROUND_STREAMS = 4


class Job(NamedTuple):
    pair: Pair
    arm: str
    attempt: int

    @property
    def folder_name(self) -> str:
        return folder_name(self.pair.number, self.arm, self.attempt)


Network = tuple[object, ...]


def networks_of(manifest: Manifest, pair: Pair) -> dict[str, Network]:
    """By arm. Runs that agree in this can share a lab."""
    settings = manifest.study.cases[pair.case]
    networks: dict[str, Network] = {}
    for side, arm in enumerate(manifest.study.arms):
        case = manifest.cases[pair.case].in_arm(side)
        # A file may name the services, whose names a lab is built with.
        names = (case.demand_file, case.trace_file) if case.services > 1 else None
        networks[arm.key] = (case.map_file, names, *built_in(arm.apply(settings)).values())
    return networks


def check_machine(manifest: Manifest, files: Files, pairs: list[Pair]) -> int | None:
    """Raise ``InputError`` if this machine cannot run the pairs.

    Returns how many runners' labs fit in its memory, or ``None`` on the model.
    """
    study = manifest.study
    if study.simulate:
        return None
    from testbed.lab.api import check_lab
    from testbed.network.checks import available_memory, needed_memory

    if any(arm.apply(study).iperf or arm.apply(study).background for arm in study.arms):
        iperf.check_installed()
    needed = 1
    with scratch_inputs(manifest, files) as inputs:
        for pair in {tuple(networks_of(manifest, p).values()): p for p in pairs}.values():
            labs = {}
            for arm, network in networks_of(manifest, pair).items():
                plan = inputs.plan(pair, arm)
                check_lab(plan)
                labs[network] = needed_memory(plan.graph, plan.settings, len(plan.services))
            needed = max(needed, sum(labs.values()))
    if not (fit := available_memory() // needed):
        raise InputError(
            f"Each arm needs a lab of its own, and the two need about {needed >> 20} MB of memory, "
            "more than is free. Free some, or use a smaller map."
        )
    return fit


def new_run(job: Job, plan: Plan, error: str | None = None) -> RunRecord:
    return RunRecord(
        pair=job.pair.number,
        case=job.pair.case + 1,
        routing=plan.settings.routing,
        arm=job.arm,
        attempt=job.attempt,
        seed=job.pair.seed,
        start=plan.start,
        error=error,
    )


def is_full_disk(error: BaseException) -> bool:
    """Also where the error was in a lab, and only its words have reached us."""
    return any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT))


class Runner:
    def __init__(self, inputs: Inputs, *, for_report: bool = True) -> None:
        self._for_report = for_report
        self._inputs = inputs
        self._study = inputs.manifest.study
        self._labs: dict[Network, Lab] = {}
        self._families = size_families(self._study)
        self._machine = _this_machine()

    def close(self, error: BaseException | None = None) -> None:
        """After an error the labs just end, so that half a run is not saved as a result."""
        labs, self._labs = self._labs, {}
        with contextlib.ExitStack() as ending:
            for lab in labs.values():
                ending.callback(lab.__exit__, type(error) if error else None, error, None)

    def run(self, job: Job, place: Callable[[str], Path]) -> RunRecord:
        """A failure is part of the record, unless it is a full disk, which is not the run's.

        On packets, ``place`` gives the path for the run's folder from its name.
        """
        plan = self._inputs.plan(job.pair, job.arm)
        run = new_run(job, plan)
        run.birds_follow_ties = True
        run.format, run.machine = max(self._inputs.manifest.format, run.format), self._machine
        try:
            if self._study.simulate:
                result = simulate_plan(plan)
            else:
                result = self._on_packets(job, plan, place(job.folder_name), run)
            fill(run, result, steady=not plan.settings.burst)
            run.worst_cost = None if self._study.over_time else worst_cost(plan)
            if self._for_report:
                self._add_model(job.pair, plan, run, result)
        except BaseException as error:
            self.close(error)
            if is_full_disk(error) or not isinstance(error, RunError | InputError | OSError):
                raise
            run.error = str(error) or type(error).__name__
        run.finished = datetime.now(timezone.utc).isoformat(timespec="seconds")
        return run

    def _lab_for(self, job: Job, plan: Plan, folder: RunFolder) -> "Lab":
        """Arms whose networks differ keep a lab each. One rests while the other runs."""
        from testbed.lab import Lab

        networks = networks_of(self._inputs.manifest, job.pair)
        for network in self._labs.keys() - networks.values():
            self._labs.pop(network).__exit__(None, None, None)
        network = networks[job.arm]
        if network in self._labs:
            self._labs[network].reset(plan, folder)
        else:
            self._labs[network] = Lab(plan, folder, continuous=self._study.over_time)
        return self._labs[network]

    def _on_packets(self, job: Job, plan: Plan, path: Path, run: RunRecord) -> Result:
        study = self._study.arm(job.arm).apply(self._study)
        lab = self._lab_for(job, plan, RunFolder.create(path, plan))
        with _background(study, lab, plan, run):
            if study.over_time:
                _live_through(lab, self._inputs.scenario(job.pair, job.arm))
            else:
                lab.search()
        result = lab.finish()
        # A full link would delay and drop requests, so throughput waits until the clients stop.
        run.throughput_before_mbps = _throughput(study, lab, plan, result.start)
        run.throughput_after_mbps = run.throughput_before_mbps
        if result.final != result.start:
            run.throughput_after_mbps = _throughput(study, lab, plan, result.final)
        return result

    def _add_model(self, pair: Pair, plan: Plan, run: RunRecord, result: Result) -> None:
        """Add what the report draws, so that drawing it never has to run a user's policy."""
        drawn = len(plan.graph) <= LARGEST_DRAWN and len(plan.services) == 1
        drawn &= not self._study.over_time
        if drawn and pair.repeat < _PAIRS_WITH_LINKS and result.rounds:
            run.links = [(a, b, round(load, 5)) for a, b, load in result.rounds[-1].links]
        # A user's policy may fail on the model, or at another size. The run itself stands.
        with contextlib.suppress(RunError, InputError):
            if not self._study.simulate and plan.settings.scenario is None:
                fill_from_twin(run, simulate_plan(plan))
            if drawn and result.beta is not None and plan.settings.policy != "lom":
                run.beta_by_size = _beta_by_size(plan, self._curve_sizes(pair))

    def _curve_sizes(self, pair: Pair) -> list[int]:
        """Of the cases that differ only in size, the first carries the curve for all."""
        manifest = self._inputs.manifest
        family = self._families[pair.case]
        if pair.case != family[0] or self._study.varied in SIZE_OPTIONS:
            return []
        sizes = {manifest.cases[index].size for index in family}
        nodes = manifest.cases[pair.case].nodes
        largest = min(nodes, max(max(sizes), 2 * min(sizes), 12))
        steps = {round(2 * (largest / 2) ** (step / 6)) for step in range(7)}
        return sorted(sizes | steps)


def _live_through(lab: "Lab", scenario: Scenario | None) -> None:
    if scenario is not None:
        play(scenario, lab)
        if lab.status().searching:
            lab.search()
    if lab.plan.trace is not None:
        lab.play_trace()


def _throughput(study: Study, lab: "Lab", plan: Plan, host: str) -> float | None:
    """The mean over the clients, but for one at the host, which crosses no link."""
    nodes = list(plan.graph)
    clients = {topologies.find_node(plan.graph, name) for name in study.iperf} - {host}
    if not clients:
        return None
    rates = iperf.measure_throughput(
        lambda node, arguments: lab.command(nodes[node], arguments),
        sorted(map(nodes.index, clients)),
        nodes.index(host),
        streams=study.streams,
        seconds=study.seconds,
    )
    return statistics.fmean(rates.values())


@contextlib.contextmanager
def _background(study: Study, lab: "Lab", plan: Plan, run: RunRecord) -> Iterator[None]:
    """From a few nodes to the start: the same in both runs of a pair."""
    if study.background is None:
        yield
        return
    nodes = list(plan.graph)
    others = [number for number, node in enumerate(nodes) if node != plan.start]
    with iperf.background_load(
        lambda node, arguments: lab.command(nodes[node], arguments),
        random.Random(run.seed).sample(others, min(_BACKGROUND_SENDERS, len(others))),
        nodes.index(plan.start),
        mbps=study.background,
        streams=_BACKGROUND_STREAMS,
    ) as stop:
        yield
        run.background_mbps = stop()


def _beta_by_size(plan: Plan, sizes: list[int]) -> dict[int, float]:
    model, start = model_of(plan), list(plan.graph).index(plan.start)
    betas = {}
    for size in sizes:
        *_, last = model.search(start, dataclasses.replace(plan.rules, size=size))
        betas[size] = beta(model.costs[last.host], model.costs[model.optimum])
    return betas if all(map(math.isfinite, betas.values())) else {}


def _this_machine() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "kernel": platform.release(),
        "cpus": os.cpu_count(),
        "python": platform.python_version(),
        **{name: version(name) for name in ("cdsma", "networkx", "numpy", "scipy")},
    }
