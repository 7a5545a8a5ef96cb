"""A packet run's result, from its state and the daemons' final accounts."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import msgspec

from cdsma.errors import RunError
from host_daemon.control import Account
from testbed.record.building import Outcome, build_result
from testbed.record.results import Requests, Result, Timing, Traffic
from testbed.worker.state import LabState

OFFERED = 0.95
"""The part of the demand that the clients must have sent for a run to be valid."""
MOST_MACHINE_MS = 10.0
_TOO_BUSY = (
    "the processors were too busy. "
    "Stop other work on the machine, or lower --rate or any --background"
)


def score(
    state: LabState,
    accounts: Mapping[int, Account],
    *,
    first_cost: float,
    dropped: int,
    startup_s: float,
    total_s: float,
    machine: dict[str, Any],
) -> Result:
    plan, [service] = state.plan, state.services
    host, searches, readings = service.host, service.searches, service.readings
    world = state.truth.world(host)
    at_host = accounts.get(state.number[host])
    if at_host is None or at_host.store is None:
        raise RunError(f"The service is lost: its host {host} is down, and no standby took over.")
    if host not in world.costs:
        raise RunError(f"The service's host {host} is cut off from all demand, so it has no cost.")

    flags, notes = list(state.flags), list(state.warnings)
    checked = state.workload.audit([account.record for account in accounts.values()], at_host.store)
    if checked is not None:
        flags += [f"The audit found: {problem}." for problem in checked.problems[:5]]
    sent, due = readings.total("sent"), readings.total("due")
    if sent < OFFERED * due:
        causes = "; ".join(cause or _TOO_BUSY for cause in service.answers.causes_of_unsent())
        flags.append(
            f"The clients sent only {sent} of the {due} requests due: {causes or _TOO_BUSY}."
        )
    if state.truth.converging:
        flags.append("OSPF had not converged at the end, so the costs are not those of its routes.")
    if dropped:
        flags.append(f"The machine dropped {dropped} packets that it had no time for.")
    if reason := machine.get("uncounted_drops"):
        notes.append(
            f"Packets dropped at the switches could not be counted, and their queues are short: "
            f"{reason}."
        )
    before, after = readings.before.summary(), readings.after.summary()
    machine_ms = max((each.machine_ms or 0.0 for each in (before, after) if each), default=0.0)
    if readings.before.parts_disagree or readings.after.parts_disagree:
        flags.append(f"Latency's parts came to more than the whole, and are left out: {_TOO_BUSY}.")
    if machine_ms > MOST_MACHINE_MS:
        flags.append(
            f"The machine added {machine_ms:.0f} ms to a request's latency, where 1 to 3 is "
            "normal. Stop other work on it, or lower --rate or any --background."
        )
    if service.health.outage is not None:
        notes.append(f"The costs leave out nodes that are down or cut off. {service.health.outage}")
    if searches.round_count > len(searches.rounds):
        notes.append(f"Only the last {len(searches.rounds)} rounds are here. The events have all.")
    if len(service.process_moves) == service.process_moves.maxlen:
        notes.append("Only the latest moves of the process are here. The events have all.")
    if state.workload.can.drive_clients:
        for this, truth in searches.rounds:
            this.load_error = truth.load_error(this.host, this.load)
    else:
        notes.append("Costs are for the demand that the last round measured.")

    outcome = Outcome(
        world=world,
        path=service.placement.path,
        # Under the final demand, like `cost`, unless the start can no longer be reached.
        start_cost=world.costs.get(plan.start, first_cost),
        cost=world.costs[host],
        rounds=[this for this, _ in searches.rounds],
    )
    messages = _messages(accounts, state)
    result = build_result(plan, "packets", [outcome], messages=messages, notes=notes)
    return msgspec.structs.replace(
        result,
        requests=Requests(
            sent=sent,
            answered=readings.total("answered"),
            lost=checked.lost if checked else 0,
            applied_twice=checked.applied_twice if checked else 0,
            retries=readings.total("retries"),
            records_agree=checked.records_agree if checked else None,
        ),
        timing=Timing(
            startup_s=round(startup_s, 3),
            total_s=round(total_s, 3),
            max_gap_ms=round(service.max_gap_ms, 3),
            settle_s=round(searches.settle_s, 3),
        ),
        latency_before=before,
        latency_after=after,
        process_moves=list(service.process_moves),
        ignored=dict(sum((Counter(a.ignored) for a in accounts.values()), Counter[str]())),
        flags=flags,
        machine=machine,
        links=state.link_use.summary(),
        reroutes=list(state.reroutes.done),
    )


def _messages(accounts: Mapping[int, Account], state: LabState) -> dict[str, Traffic]:
    counts: Counter[str] = Counter()
    sizes = Counter(state=state.services[0].image_bytes)
    for sent in (
        *state.services[0].readings.crashed_traffic,
        *(each.traffic for each in accounts.values()),
    ):
        for kind, (count, size) in sent.items():
            counts[kind] += count
            sizes[kind] += size
    return {kind: Traffic(counts[kind], sizes[kind]) for kind in sorted(counts)}
