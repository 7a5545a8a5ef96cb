"""The report on one run, drawn from its folder alone."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import msgspec
from rich.filesize import decimal

from testbed.record import events
from testbed.record.results import OverTime, Result, RoundRecord, ServiceResult
from testbed.record.runfolder import RESULT, RunFolder
from testbed.record.wording import ROUTINGS, cost_unit, counted, figure, percent
from testbed.report.charts import cost_chart
from testbed.report.drawing import Picture, finish, style
from testbed.report.latency import Series, latency_picture
from testbed.report.maps import Panel, link_maps, node_name
from testbed.report.one_service import result_of, story_of
from testbed.report.over_time import outages, over_time_picture
from testbed.report.page import REPORT, machine_facts, render, write_report
from testbed.report.whereabouts import whereabouts_picture
from testbed.spec.plan import Plan
from testbed.spec.refusals import find_service
from testbed.study.arms import as_typed
from testbed.study.records import LARGEST_DRAWN

_MOST_ROUNDS_LISTED = 200


def write_run_report(folder: RunFolder, service: str | None = None) -> Path:
    """A run that failed or was killed gets a page that says so.

    The report on one of several services has files of its own, which end in its number.
    """
    plan, story = folder.plan(), folder.events()
    result = folder.result() if (folder.path / RESULT).exists() else None
    number = None if service is None else find_service(plan, service)
    suffix, service = "", None
    if number is not None and len(plan.services) > 1:
        suffix, service = f"-{number + 1}", plan.services[number].name
        story = story_of(story, service)
        result = result and result_of(result, plan, story, number)
    worlds = [event for event in story if isinstance(event, events.World)]
    endings = [event.error for event in story if isinstance(event, events.Finished)]
    settings = msgspec.structs.asdict(plan.settings)
    unit = cost_unit(settings)
    with style():
        pictures = _pictures(plan, result, worlds, unit) if result else {}
        over_time = result.over_time if result else None
        # A run that ended in an outage has no result, and its course says most about why.
        if (over_time or not result) and (picture := over_time_picture(plan, story, unit)):
            pictures["over_time"] = picture
        fixed_host = over_time.fixed_host if over_time else None
        if picture := whereabouts_picture(plan, story, fixed_host):
            pictures["whereabouts"] = picture
    page = render(
        "run.html",
        name=plan.name,
        service=service,
        plan=plan,
        bursts=bool(plan.settings.burst),
        result=result,
        routing=ROUTINGS.get(result.routing if result else plan.settings.routing, ""),
        verdict=_verdict(plan, result, unit) if result else "This run did not finish.",
        error=next(filter(None, endings), None),
        notes=list(
            dict.fromkeys(
                [
                    *(result.notes if result else []),
                    *(event.text for event in story if isinstance(event, events.Note)),
                ]
            )
        ),
        actions=[event for event in story if isinstance(event, events.Acted)],
        pictures=pictures,
        over_time=over_time,
        outages=outages(story),
        percent=percent,
        size=decimal,
        latency=_latency(plan, result) if result else [],
        unit=unit,
        figure=figure,
        most_listed=_MOST_ROUNDS_LISTED,
        name_of=lambda node: node_name(plan.graph, node),
        settings={
            name.replace("_", " "): as_typed(value)
            for name, value in settings.items()
            if value is not None
        },
        machine=machine_facts([result.machine] if result else []),
        credits=[credit] if (credit := plan.graph.graph.get("credit")) else [],
    )
    name = REPORT.replace(".", f"{suffix}.")
    saved = (replace(each, name=each.name + suffix) for each in pictures.values())
    return write_report(folder.path, {name: page}, saved).with_name(name)


def _verdict(plan: Plan, result: Result, unit: str) -> str:
    if plan.trace and result.over_time:
        return _verdict_over_time(plan, result, result.over_time, unit)
    if result.services:
        return _verdict_on_all(result, result.services, unit)
    start, final = (node_name(plan.graph, node) for node in (result.start, result.final))
    text = f"The service stayed at {start}, at a cost of {figure(result.cost)} {unit}"
    if result.migrations:
        text = (
            f"The service went from {start} to {final} in {counted(result.migrations, 'move')}, "
            f"and its cost from {figure(result.start_cost)} to {figure(result.cost)} {unit}"
        )
    if result.beta is None:
        return f"{text}."
    if result.beta <= 1 + 1e-9:
        return f"{text}, which is the optimum."
    best = node_name(plan.graph, result.optimum)
    return f"{text}, which is {figure(100 * (result.beta - 1))}% above the optimum at {best}."


def _verdict_on_all(result: Result, services: list[ServiceResult], unit: str) -> str:
    text = (
        f"The {len(services)} services made {counted(result.migrations, 'move')}, and a request's "
        f"cost went from {figure(result.start_cost)} to {figure(result.cost)} {unit}"
    )
    if result.beta is None:
        return f"{text}."
    if result.beta <= 1 + 1e-9:
        return f"{text}. No assignment is better."
    return f"{text}, which is {figure(100 * (result.beta - 1))}% above the best assignment."


def _verdict_over_time(plan: Plan, result: Result, found: OverTime, unit: str) -> str:
    total = found.total_cost or found.cost
    who = f"The {len(result.services)} services" if result.services else "The service"
    text = f"{who} made {counted(found.moves, 'move')}, for a total cost of {figure(total)} {unit}"
    if not found.fixed_cost:
        return f"{text}."
    excess = total / found.fixed_cost - 1
    size = f"{figure(100 * abs(excess))}% {'more' if excess > 0 else 'less'} than"
    place = f"the best fixed host, {node_name(plan.graph, found.fixed_host)}"
    if result.services:
        place = "each one's best fixed host" + (", were there room" if found.lower_bound else "")
    return f"{text}. That is {'the same as' if abs(excess) < 1e-9 else size} staying at {place}."


def _latency(plan: Plan, result: Result) -> list[Series]:
    """In bursts it is the machine's queue, and says nothing of the network."""
    places = {"At the start": result.latency_before, "At the final host": result.latency_after}
    if result.services:
        places = {"At the start": result.latency_before, "At the end": result.latency_after}
    if not result.migrations:
        places = {"At the host": result.latency_after or result.latency_before}
    return [
        Series(place, side, True, [latency])
        for side, (place, latency) in enumerate(places.items())
        if latency and not plan.settings.burst
    ]


def _map_of_all(
    plan: Plan, result: Result, services: list[ServiceResult], worlds: list[events.World]
) -> Picture:
    def panel(title: str, hosts: list[str], rounds: list[RoundRecord]) -> Panel:
        loads: dict[tuple[str, str], float] = defaultdict(float)
        counted_at = {(one.service, one.host): one for one in rounds}
        found = [counted_at.get((s.name, host)) for s, host in zip(services, hosts, strict=True)]
        if not all(one and one.links for one in found):
            return Panel(title, "not every service counted its requests here", [], [], None, hosts)
        for service, one in zip(services, found, strict=True):
            for a, b, load in one.links if one else ():
                loads[a, b] += service.share * load
        links = [(a, b, load) for (a, b), load in loads.items()]
        return Panel(title, f"busiest link {max(loads.values()):.0%}", links, [], None, hosts)

    demand: dict[str, float] = defaultdict(float)
    for world in {world.service: world for world in worlds}.values():
        for node, share in world.demand.items():
            demand[node] += share * (world.share or 0.0)
    panels = [
        panel("At the start", [each.start for each in services], result.rounds[::-1]),
        panel("At the end", [each.final for each in services], result.rounds),
    ]
    caption = "All services' requests on each link. ×3 marks a node that has three services."
    return finish(link_maps(plan.graph, demand, panels), "map", caption)


def _pictures(
    plan: Plan, result: Result, worlds: list[events.World], unit: str
) -> dict[str, Picture]:
    pictures = {}
    # Where the demand or the map changed on the way, costs from before and after do not compare.
    steady = bool(worlds) and all(world.costs == worlds[0].costs for world in worlds)
    steady &= not result.services
    drawn = result.rounds and len(plan.graph) <= LARGEST_DRAWN and not plan.trace
    if drawn and result.services:
        pictures["map"] = _map_of_all(plan, result, result.services, worlds)
    elif drawn:

        def panel(title: str, one: RoundRecord, path: list[str], optimum: str | None) -> Panel:
            busiest = max((load for _, _, load in one.links), default=0)
            return Panel(title, f"busiest link {busiest:.0%}", one.links, path, optimum)

        first, last = result.rounds[0], result.rounds[-1]
        path = result.path[-12:] if last.host == result.final else [last.host]
        panels = [
            panel("First round", first, [first.host], result.optimum if steady else None),
            panel("Last round", last, path, result.optimum),
        ]
        caption = "The requests on each link, with the service at its first and at its last host."
        if not steady:
            caption += " The demand drawn is that at the end."
        demand = worlds[-1].demand if worlds else plan.demand
        pictures["map"] = finish(link_maps(plan.graph, demand, panels), "map", caption)
    if steady and result.migrations and all(node in worlds[0].costs for node in result.path):
        names = [node_name(plan.graph, node) for node in result.path]
        costs = [worlds[0].costs[node] for node in result.path]
        pictures["cost"] = finish(
            cost_chart(names, costs, result.optimal_cost, unit),
            "cost",
            "The true cost at each host in turn: a request's mean distance to the service.",
        )
    if picture := latency_picture(_latency(plan, result), "latency", "Requests' latency."):
        pictures["latency"] = picture
    return pictures
