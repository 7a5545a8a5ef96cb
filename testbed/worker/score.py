"""A packet run's result, from its state and the daemons' final accounts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from cdsma.errors import RunError
from host_daemon.control import Account
from testbed.network.processors import MUCH_STOLEN
from testbed.record.building import Outcome, build_result
from testbed.record.results import Requests, Result, Timing, Traffic
from testbed.worker.flags import Flags
from testbed.worker.latency import summarise
from testbed.worker.service_state import ServiceState
from testbed.worker.state import LabState

OFFERED = 0.95
"""The part of the demand that the clients must have sent for a run to be valid."""
MOST_MACHINE_MS = 10.0
MOST_PROBLEMS = 5


def score(
    state: LabState,
    accounts: Mapping[int, Account],
    *,
    first_costs: Sequence[float],
    dropped: int,
    startup_s: float,
    total_s: float,
    machine: dict[str, Any],
    stolen: float = 0.0,
) -> Result:
    """``first_costs`` has each service's cost at its start, when the run began.

    ``stolen`` is the hypervisor's share of the processors' time during the run.
    """
    too_busy = _why_too_busy(stolen)
    services, flags, notes = state.services, state.flags.copy(), Flags(state.warnings)
    requests = [_audit(state, each, accounts, flags) for each in services]
    outcomes = [_outcome(state, each, first_costs[each.number], notes) for each in services]
    _check_sending(services, flags, too_busy)
    if state.truth.converging:
        flags.add("OSPF had not converged at the end, so the costs are not those of its routes.")
    if dropped:
        flags.add(f"The machine dropped {dropped} packets that it had no time for.")
    if reason := machine.get("uncounted_drops"):
        notes.add(
            f"Packets dropped at the switches could not be counted, and their queues are short: "
            f"{reason}."
        )
    if left_out := machine.get("left_out"):
        notes.add(left_out)
    before, first_odd = summarise([each.readings.before for each in services])
    after, last_odd = summarise([each.readings.after for each in services])
    machine_ms = max((each.machine_ms or 0.0 for each in (before, after) if each), default=0.0)
    if first_odd or last_odd:
        flags.add(f"Latency's parts came to more than the whole, and are left out: {too_busy}.")
    if machine_ms > MOST_MACHINE_MS:
        flags.add(
            f"The machine added {machine_ms:.0f} ms to a request's latency, where 1 to 3 is "
            f"normal: {too_busy}."
        )
    if flags and stolen >= MUCH_STOLEN and not any(too_busy in flag for flag in flags):
        notes.add(f"This may be why the run is flagged: {too_busy}.")

    messages = _messages(accounts, state)
    result = build_result(state.plan, "packets", outcomes, messages=messages, notes=list(notes))
    for service, own, stored in zip(services, requests, result.services or (), strict=False):
        stored.requests, stored.max_gap_ms = own, round(service.max_gap_ms, 3)
        stored.latency_before, _ = summarise([service.readings.before])
        stored.latency_after, _ = summarise([service.readings.after])
    return msgspec.structs.replace(
        result,
        requests=_total(requests),
        timing=Timing(
            startup_s=round(startup_s, 3),
            total_s=round(total_s, 3),
            max_gap_ms=round(max(each.max_gap_ms for each in services), 3),
            settle_s=round(state.settling.seconds, 3),
        ),
        latency_before=before,
        latency_after=after,
        process_moves=[move for each in services for move in each.process_moves],
        ignored=dict(sum((Counter(a.ignored) for a in accounts.values()), Counter[str]())),
        flags=list(flags),
        machine=machine,
        links=state.link_use.summary(),
        reroutes=list(state.reroutes.done),
    )


def _why_too_busy(stolen: float) -> str:
    lighter = "lower --rate or any --background"
    if stolen < MUCH_STOLEN:
        return f"the processors were too busy. Stop other work on the machine, or {lighter}"
    return (
        f"the hypervisor gave {stolen:.0%} of the processors' time to other virtual machines or "
        f"its own programs. Use a less crowded host, or {lighter}"
    )


def _audit(
    state: LabState, service: ServiceState, accounts: Mapping[int, Account], flags: Flags
) -> Requests:
    own = {node: account.services[service.number] for node, account in accounts.items()}
    at_host = own.get(state.number[service.host])
    if at_host is None or at_host.store is None:
        raise RunError(
            f"{service.title} is lost: its host {service.host} is down, and no standby took over."
        )
    checked = state.workload.audit([account.record for account in own.values()], at_host.store)
    for problem in checked.problems[:MOST_PROBLEMS] if checked else ():
        flags.add(f"The audit found: {problem}.", service.stored_name or None)
    return Requests(
        sent=service.readings.total("sent"),
        answered=service.readings.total("answered"),
        lost=checked.lost if checked else 0,
        applied_twice=checked.applied_twice if checked else 0,
        retries=service.readings.total("retries"),
        records_agree=checked.records_agree if checked else None,
    )


def _outcome(state: LabState, service: ServiceState, first_cost: float, notes: Flags) -> Outcome:
    host, searches, name = service.host, service.searches, service.stored_name or None
    world = service.truth.world(host)
    if host not in world.costs:
        raise RunError(
            f"{service.title}'s host {host} is cut off from all demand, so it has no cost."
        )
    if (outage := service.health.outage) is not None:
        notes.add(f"The costs leave out nodes that are down or cut off. {outage}", name)
    if searches.round_count > (kept := len(searches.rounds)):
        notes.add(f"Only the last {kept} rounds are here. The events have all.", name)
    if len(service.process_moves) == service.process_moves.maxlen:
        notes.add("Only the latest moves of the process are here. The events have all.")
    if state.workload.can.drive_clients:
        for this, truth in searches.rounds:
            this.load_error = None if truth is None else truth.load_error(this.host, this.load)
    else:
        notes.add("Costs are for the demand that the last round measured.")
    return Outcome(
        world=world,
        path=service.placement.path,
        # Under the final demand, like `cost`, unless the start can no longer be reached.
        start_cost=world.costs.get(service.plan.start, first_cost),
        cost=world.costs[host],
        rounds=[this for this, _ in searches.rounds],
    )


def _check_sending(services: Sequence[ServiceState], flags: Flags, too_busy: str) -> None:
    """Each service is held to its own rate, so that a small one's shortfall shows too."""
    short = [
        each
        for each in services
        if each.readings.total("sent") < OFFERED * each.readings.total("due")
    ]
    sent, due = (sum(each.readings.total(what) for each in short) for what in ("sent", "due"))
    causes = dict.fromkeys(cause for each in short for cause in each.answers.causes_of_unsent())
    why = "; ".join(cause or too_busy for cause in causes) or too_busy
    for each in short:
        text = f"The clients sent only {sent} of the {due} requests due: {why}."
        flags.add(text, each.stored_name or None)


def _total(parts: Sequence[Requests]) -> Requests:
    agree = [each.records_agree for each in parts]
    counts = ("sent", "answered", "lost", "applied_twice", "retries")
    sums = {name: sum(getattr(each, name) for each in parts) for name in counts}
    return Requests(**sums, records_agree=None if None in agree else all(agree))


def _messages(accounts: Mapping[int, Account], state: LabState) -> dict[str, Traffic]:
    counts: Counter[str] = Counter()
    sizes = Counter(state=sum(each.image_bytes for each in state.services))
    for sent in (*state.meters.crashed_traffic, *(each.traffic for each in accounts.values())):
        for kind, (count, size) in sent.items():
            counts[kind] += count
            sizes[kind] += size
    return {kind: Traffic(counts[kind], sizes[kind]) for kind in sorted(counts)}
