"""What a running lab tells those who ask: its status, and what one node has."""

import math
from typing import Any

from cdsma.addresses import service_address
from host_daemon import control
from testbed.channel.calls import ServiceStatus, Status
from testbed.record.wording import some_of
from testbed.spec.refusals import find_service
from testbed.worker.run import LabRun
from testbed.worker.service_state import ServiceState

INSPECT_TIMEOUT = 2.0


def status(run: LabRun, service: str | None) -> Status:
    """Of one service, or of all: then the nodes are the first's, and the figures are of all."""
    state = run.state
    every = [_of_service(run, each) for each in state.services]
    number = 0 if service is None else find_service(state.plan, service)
    chosen, first = every if service is None else [every[number]], every[number]
    outages: dict[str, list[str]] = {}
    for each in chosen:
        if each.outage is not None:
            outages.setdefault(each.outage, []).append(each.name)
    words = [f"{some_of(names)}: " * (len(every) > 1) + text for text, names in outages.items()]
    missed = math.fsum(each.share * (1 - (each.served or 0.0)) for each in chosen)
    share = math.fsum(each.share for each in chosen)
    costs = [each.share * each.cost for each in chosen if each.cost is not None]
    unserved = {node for each in chosen for node in each.unserved}
    return Status(
        name=run.request.name,
        pid=run.request.pid,
        host=first.host,
        standby=first.standby,
        searching=any(each.searching for each in chosen),
        searches=sum(each.searches for each in chosen),
        moves=sum(each.moves for each in chosen),
        sent=sum(each.sent for each in chosen),
        answered=sum(each.answered for each in chosen),
        world=run.worlds.latest[number],
        pids={state.nodes[node]: handle.pid for node, handle in run.fleet.live.items()},
        folder=run.request.folder,
        served=None if first.served is None else max(0.0, round(1 - missed / share, 6)),
        serving=any(each.serving for each in chosen),
        unserved=[node for node in state.nodes if node in unserved],
        outage=_first_few(words),
        unsaved=run.journal.failure,
        warnings=list(state.warnings),
        flags=list(state.flags),
        services=chosen,
        cost=sum(costs) / share if len(costs) == len(chosen) else None,
        optimal_cost=run.worlds.optimal_cost if service is None else first.optimal_cost,
    )


def _first_few(outages: list[str]) -> str | None:
    more = " Other services have outages too." * (len(outages) > 3)
    return " ".join(outages[:3]) + more or None


def _of_service(run: LabRun, service: ServiceState) -> ServiceStatus:
    placement, health, world = service.placement, service.health, run.worlds.latest[service.number]
    return ServiceStatus(
        name=service.plan.name,
        address=service_address(service.number),
        share=service.plan.share,
        host=service.host,
        standby=None if placement.standby_died else placement.standby,
        searching=service.searches.under_way,
        searches=service.searches.ended,
        moves=len(placement.path) - 1,
        sent=service.readings.total("sent"),
        answered=service.readings.total("answered"),
        cost=world.costs.get(service.host) if health.serving else None,
        optimum=world.optimum,
        optimal_cost=world.optimal_cost,
        served=health.served,
        serving=health.serving,
        unserved=health.unserved,
        outage=health.outage,
    )


async def inspect(run: LabRun, node: str) -> dict[str, Any]:
    number, built, counters = run.state.number[node], run.infrastructure, dict[str, Any]()
    asked = run.fleet.ask_all(control.GiveAccount(), control.Account, INSPECT_TIMEOUT, [number])
    if account := (await asked).get(number):
        clients = [each.client for each in account.services]
        counters = {
            "sent": sum(client.sent for client in clients),
            "answered": sum(client.answered for client in clients),
            "retries": sum(client.retries for client in clients),
            "own": account.own,
            "forwarded": {run.state.nodes[hop]: n for hop, n in account.forwarded.items()},
            "delivered": account.delivered,
            "messages": {kind: count for kind, (count, _) in account.traffic.items()},
            "ignored": account.ignored,
        }
    places = {each.plan.name: each.placement for each in run.state.services}
    return {
        "daemon": "up" if counters else "silent" if number in run.fleet.live else "down",
        "hosts": [name for name, at in places.items() if at.host == node and not at.host_died],
        "stands_by": [n for n, at in places.items() if at.standby == node and not at.standby_died],
        "counters": counters,
        "routes": await built.do(built.network.routes, number),
        "flows": await built.do(built.network.flows, number),
    }
