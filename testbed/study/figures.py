"""From a run's result to the figures that a study keeps of it."""

import statistics
from collections import defaultdict

from testbed.record.results import SERVICE_DATA, OverTime, Result
from testbed.study.records import RunRecord


def fill(run: RunRecord, result: Result, *, steady: bool) -> None:
    """Without a ``steady`` load, times are mostly the bursts' own, and are not kept."""
    run.final, run.optimum, run.path = result.final, result.optimum, result.path
    run.finals = [each.final for each in result.services or ()]
    run.flags, run.machine = result.flags, run.machine | result.machine
    control = [traffic for kind, traffic in result.messages.items() if kind not in SERVICE_DATA]
    run.messages = sum(traffic.count for traffic in control)
    sizes = [traffic.bytes for traffic in control if traffic.bytes is not None]
    run.message_bytes = sum(sizes) if sizes else None
    counts = [one.counted for one in result.rounds if one.counted is not None]
    run.round_requests = statistics.median_low(counts) if counts else None
    if result.requests:
        run.requests, run.lost = result.requests.sent, result.requests.lost
    if result.over_time:
        _fill_over_time(run, result.over_time)
    else:
        _fill_search(run, result)
    if not steady:
        return
    if result.timing:
        run.settle_s = None if result.over_time else result.timing.settle_s
        run.gap_ms = result.timing.max_gap_ms if result.migrations else None
    if before := result.latency_before:
        run.latency["before"], run.latency_before_ms = before, before.p50_ms
    if after := result.latency_after:
        run.latency["after"], run.latency_after_ms = after, after.p50_ms


def fill_from_twin(run: RunRecord, twin: Result) -> None:
    """``twin`` is the same run on the model."""
    own = RunRecord(pair=run.pair, case=run.case, routing=run.routing, seed=run.seed, start="")
    fill(own, twin, steady=False)
    run.model_final, run.model_finals, run.model_beta = own.final, own.finals, own.beta
    run.model_cost, run.model_migrations = own.cost, own.migrations
    run.model_busiest_link, run.model_total_cost = own.busiest_link, own.total_cost


def _fill_search(run: RunRecord, result: Result) -> None:
    run.beta, run.cost, run.optimal_cost = result.beta, result.cost, result.optimal_cost
    run.migrations, run.busiest_link = result.migrations, _busiest_link(result)
    errors = [one.load_error for one in result.rounds if one.load_error is not None]
    run.load_error = max(errors, default=None)


def _fill_over_time(run: RunRecord, whole: OverTime) -> None:
    run.cost, run.optimal_cost, run.migrations = whole.cost, whole.optimal_cost, whole.moves
    run.move_cost, run.total_cost = whole.move_cost, whole.total_cost
    run.offline_cost, run.stepwise_cost = whole.offline_cost, whole.stepwise_cost
    run.fixed_cost = None if whole.lower_bound else whole.fixed_cost
    if whole.seconds is not None:
        run.served, run.state_bytes = whole.served, whole.state_bytes
        run.paused_ms = whole.paused_ms


def _busiest_link(result: Result) -> float | None:
    """With each service's last round, weighed by its share of the requests."""
    shares = {each.name: each.share for each in result.services or ()}
    last = {done.service or "": done for done in result.rounds}
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for service, done in last.items():
        for source, target, load in done.links:
            loads[source, target] += shares.get(service, 1.0) * load
    return max(loads.values(), default=0.0) if last else None
