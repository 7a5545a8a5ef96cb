"""``cdsma status``: how a running lab, or one of its nodes, is doing."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import msgspec
import typer

from cdsma import addresses
from cdsma.errors import InputError
from testbed.channel.calls import ServiceStatus
from testbed.cli.attach import LabName, attach
from testbed.cli.following import following
from testbed.cli.link_rows import link_rows, links_of, shape_in_words
from testbed.cli.output import plain, print_json, stderr
from testbed.lab.api import Lab, Status
from testbed.network.host_names import host_names
from testbed.record.building import begin_event
from testbed.record.wording import ROUTINGS, Names, cost_unit, counted, figure, percent, printable
from testbed.scenario.roles import find_in_lab
from testbed.spec.routes import routes_of

_Rows = Iterator[tuple[str, str]]


def status(
    node: Annotated[
        str | None, typer.Argument(metavar="[NODE]", help="Show its counters, routes and rules.")
    ] = None,
    name: LabName = None,
    service: Annotated[
        str | None, typer.Option("--service", metavar="NAME", help="Show one of several services.")
    ] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Follow the lab until Ctrl-C.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the labs that are up: where the service is, what it costs and what is down."""
    if watch:
        if node is not None or service is not None or json:
            raise InputError("--watch follows the whole lab, as text. Leave out the other options.")
        with following(attach(name)) as follower, contextlib.suppress(KeyboardInterrupt):
            follower.join()
    elif node is not None:
        lab = attach(name)
        details = _inspect(lab, find_in_lab(node, lab, service))
        print_json(details) if json else _print(_node_rows(details, len(lab.plan.services) > 1))
    else:
        labs = [Lab.attach(each) for each in ([name] if name else Lab.names())]
        if service is not None:
            labs = [attach(name)]
        if json:
            print_json({"labs": [_as_json(lab, service) for lab in labs]})
            return
        if not labs:
            stderr.print("No lab is up. Start one with `cdsma up TOPOLOGY`.")
        for index, lab in enumerate(labs):
            print(end="\n" * bool(index))
            _print(_lab_rows(lab, lab.status(service)))


def _as_json(lab: Lab, service: str | None) -> dict[str, Any]:
    return {**msgspec.to_builtins(lab.status(service)), "links": links_of(lab.plan.graph)}


def _print(rows: Iterable[tuple[str, str]]) -> None:
    for heading, text in rows:
        print(f"{heading:<11}{plain(text)}")


def _lab_rows(lab: Lab, now: Status) -> _Rows:
    begin, world, settings = begin_event(lab.plan, "packets"), now.world, lab.plan.settings
    name, unit = Names(begin.nodes), cost_unit(begin.settings)
    if now.outage is not None:
        yield "Outage", now.outage
    if now.unsaved is not None:
        yield "Not saved", f"{now.unsaved} Events wait in memory until there is room."
    yield "Lab", f"{now.name} (process {now.pid})"
    yield (
        "Map",
        f"{begin.name}: {counted(len(begin.nodes), 'node')}, {counted(len(begin.links), 'link')}",
    )
    for index, row in enumerate(link_rows(links_of(lab.plan.graph), name)):
        yield "" if index else "Links", row
    yield "Placement", f"{ROUTINGS[world.routing]} routing, policy {world.policy}"
    if several := len(now.services) > 1:
        yield from _service_table(now.services, lab.plan.rules.slots, name)
    else:
        own = now.services[0]
        which = f"{own.name} ({own.address}), " * (len(lab.plan.services) > 1)
        standby = "no standby" if now.standby is None else f"standby at {name(now.standby)}"
        where = "at" if now.serving else "not answering; last at"
        yield "Service", f"{which}{where} {name(now.host)}, {standby}"
    if settings.service is not None:
        yield "Server", f"{settings.service} ({addresses.SERVICE_ADDRESS}, port {settings.port})"
    if now.cost is not None and world.optimum is not None and now.optimal_cost is not None:
        best = f"the optimum is {figure(now.optimal_cost)} at {name(world.optimum)}"
        if several:
            best = f"the best assignment costs {figure(now.optimal_cost)}"
        whose = " for the nodes that have a route to it" * bool(now.unserved)
        yield "Cost", f"{figure(now.cost)} {unit}{whose}; {best}"
    doing = ""
    if searching := sum(each.searching for each in now.services):
        doing = f", {'one' if searching == 1 else searching} "
        doing += "in step mode" if world.step else "under way"
    yield "Searches", f"{now.searches:,} ended{doing}; {counted(now.moves, 'move')}"
    if now.served is not None:
        yield "Served", f"{percent(now.served)} of the demand now"
        yield "Requests", f"{now.answered:,} of {now.sent:,} answered so far"
    faults = [
        *(f"node {name(node)}" for node in world.nodes_down),
        *(f"the daemon at {name(node)}" for node in world.daemons_down),
        *(f"link {name(a)}–{name(b)}" for a, b in world.links_down),
        *(f"BIRD at {name(node)}" for node in world.birds_down),
        *(f"the switch at {name(node)}" for node in world.switches_down),
        *([] if world.controller_up else ["the controller"]),
    ]
    if faults:
        yield "Down", ", ".join(faults)
    if protocol := routes_of(settings).protocol:
        yield protocol, "finding new routes" if world.converging else "converged"
    if world.control_loss:
        yield "Dropping", f"{percent(world.control_loss)} of control packets"
    for warning in now.warnings:
        yield "Warning", warning
    for flag in now.flags:
        yield "Flagged", flag
    if now.folder is not None:
        yield "Folder", now.folder


def _service_table(services: list[ServiceStatus], slots: int | None, name: Names) -> _Rows:
    def row(each: ServiceStatus) -> tuple[str, ...]:
        doing = "not answering" if not each.serving else "searching" * each.searching
        standby = "none" if each.standby is None else name(each.standby)
        costs = ("" if cost is None else figure(cost) for cost in (each.cost, each.optimal_cost))
        own = printable(each.name), each.address, percent(each.share)
        return *own, name(each.host), standby, *costs, str(each.moves), doing

    rows = [("name", "address", "share", "host", "standby", "cost", "least", "moves", "")]
    table = [*rows, *map(row, services)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    yield (
        "Services",
        f"{len(services)}" + ("" if slots is None else f", with {counted(slots, 'slot')} a node"),
    )
    for cells in table:
        yield "", "  ".join(map(str.ljust, cells, widths)).rstrip()


def _inspect(lab: Lab, node: str) -> dict[str, Any]:
    graph = lab.plan.graph
    number = list(graph).index(node)
    return {
        "node": node,
        "label": graph.nodes[node].get("label", node),
        "number": number,
        "host_name": host_names(graph)[number],
        "address": addresses.host_address(number),
        "neighbours": list(graph[node]),
        "links": links_of(graph, node),
        **lab.inspect(node),
    }


def _node_rows(node: dict[str, Any], several: bool) -> _Rows:
    number, label = node["number"], node["label"]
    yield "Node", node["node"] + ("" if label == node["node"] else f" ({label})")
    yield (
        "Host",
        f"{node['address']} ({node['host_name']}); in the shell h{number}, s{number}, r{number}",
    )
    yield "Links to", ", ".join(node["neighbours"])
    for link in node["links"]:
        if link.keys() != {"a", "b"}:
            yield "", f"{link['b']}: {shape_in_words(link)}"
    if several:
        yield "Hosts", ", ".join(node["hosts"]) or "none"
        yield "Stands by", ", ".join(node["stands_by"]) or "none"
    counters = [
        f"{key} {msgspec.json.format(msgspec.json.encode(value), indent=0).decode()}"
        for key, value in node["counters"].items()
    ]
    sections = {
        "Counters": counters or [f"none: its daemon is {node['daemon']}"],
        "Routes": node["routes"],
        "Rules": node["flows"],
    }
    for heading, lines in sections.items():
        for index, line in enumerate(lines or ["none"]):
            yield "" if index else heading, line
