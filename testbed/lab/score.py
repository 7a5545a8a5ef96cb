"""A packet run's result, from its history and the daemons' final accounts."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from cdsma.errors import RunError
from cdsma.model import beta
from host_daemon.control import Account
from testbed.lab.history import History
from testbed.lab.readings import summarise
from testbed.results import Requests, Result, Timing, Traffic
from testbed.simulation import map_name
from traffic_gen.audit import audit

UNBOUNDED_BETA = "β is unbounded: the optimum costs nothing, and the service is elsewhere."
OFFERED = 0.95
"""The part of the demand that the clients must have sent for a run to be valid."""


def score(
    history: History,
    accounts: Mapping[int, Account],
    *,
    startup_s: float,
    first_cost: float,
    dropped: int,
    machine: dict[str, Any],
) -> Result:
    plan, host = history.truth.plan, history.host
    world = history.truth.world(host)
    at_host = accounts.get(history.names.index(host))
    if at_host is None or at_host.store is None:
        raise RunError(f"The service is lost: its host {host} is down, and no standby took over.")
    if host not in world.costs:
        raise RunError(f"The service's host {host} is cut off from all demand, so it has no cost.")

    readings, flags, notes = history.readings, list(history.flags), []
    checked = audit([account.record for account in accounts.values()], at_host.store)
    flags += [f"The audit found: {problem}." for problem in checked.problems[:5]]
    sent, due = readings.total("sent"), readings.total("due")
    if sent < OFFERED * due:
        flags.append(f"The clients sent only {sent} of the {due} requests due. Lower --rate.")
    if dropped:
        flags.append(f"The machine dropped {dropped} packets that it had no time for.")
    if history.round_count > len(history.rounds):
        notes.append(f"Only the last {len(history.rounds)} rounds are here. The events have all.")
    if plan.settings.service is not None:
        notes.append("Costs are for the demand that the last round measured.")

    for this, truth in history.rounds:
        if plan.settings.service is None:
            this.load_error = truth.load_error(this.host, this.load)
    cost, optimal = world.costs[host], world.optimal_cost
    ratio = beta(cost, cost if optimal is None else optimal)
    if ratio == math.inf:
        notes.append(UNBOUNDED_BETA)
    return Result(
        mode="packets",
        topology=map_name(plan),
        routing=plan.settings.routing,
        policy=plan.settings.policy,
        size=plan.rules.size,
        seed=plan.settings.seed,
        start=plan.start,
        final=host,
        path=list(history.path),
        migrations=len(history.path) - 1,
        cost=cost,
        # Under the final demand, like `cost`, unless the start can no longer be reached.
        start_cost=world.costs.get(plan.start, first_cost),
        optimum=world.optimum,
        optimal_cost=optimal,
        beta=ratio if ratio < math.inf else None,
        rounds=[this for this, _ in history.rounds],
        messages=_messages(accounts),
        notes=notes,
        requests=Requests(
            sent=sent,
            answered=readings.total("answered"),
            lost=checked.lost,
            applied_twice=checked.applied_twice,
            retries=readings.total("retries"),
            records_agree=checked.records_agree if plan.settings.service is None else None,
        ),
        timing=Timing(
            startup_s=round(startup_s, 3),
            total_s=round(history.journal.now(), 3),
            max_gap_ms=round(history.max_gap_ms, 3),
            settle_s=round(history.settle_s, 3),
        ),
        latency_before=summarise(readings.before),
        latency_after=summarise(readings.after),
        ignored=dict(sum((Counter(a.ignored) for a in accounts.values()), Counter[str]())),
        flags=flags,
        machine=machine,
    )


def _messages(accounts: Mapping[int, Account]) -> dict[str, Traffic]:
    counts: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    for account in accounts.values():
        for kind, (count, size) in account.traffic.items():
            counts[kind] += count
            sizes[kind] += size
    return {kind: Traffic(counts[kind], sizes[kind]) for kind in sorted(counts)}
