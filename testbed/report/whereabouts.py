"""A trace as one picture: where the demand was in each step, and where the services were."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import PercentFormatter

from testbed.record import events
from testbed.report.drawing import COLOURS, INK, TINTS, Picture, finish, new_figure, short
from testbed.report.maps import node_name
from testbed.spec.plan import Plan
from topologies.layout import is_geographic, positions

_MOST_ROWS = 40
_DEMAND = LinearSegmentedColormap.from_list("demand", ["#ffffff", "#f5b335", "#c97a00"])


def whereabouts_picture(
    plan: Plan, story: Sequence[events.Event], fixed_host: str | None
) -> Picture | None:
    worlds = [e for e in story if isinstance(e, events.World) and isinstance(e.trace_step, int)]
    if not worlds:
        return None
    began = {world.trace_step: world.t for world in reversed(worlds)}
    over = (e.t for e in story if isinstance(e, events.World) and e.t > worlds[-1].t)
    edges = [*sorted(began.values()), next(over, story[-1].t)]
    paths: dict[object, list[events.Placed]] = defaultdict(list)
    for event in story:
        if isinstance(event, events.Placed) and event.t <= edges[-1]:
            paths[event.service].append(event)
    drawn = list(paths.values()) if len(paths) <= len(TINTS) else []

    number = {node: n for n, node in enumerate(plan.graph)}
    column = {step: n for n, step in enumerate(sorted(began, key=began.__getitem__))}
    demand = np.zeros((len(number), len(began)))
    for world in {(each.trace_step, each.service): each for each in worlds}.values():
        share = (world.share or 0.0) if len(paths) > 1 else 1.0
        demand[:, column[world.trace_step]] += [share * world.demand.get(n, 0.0) for n in number]
    hosts = {placed.host for path in drawn for placed in path} | {fixed_host}
    weight = {node: demand[n].sum() for node, n in number.items()}
    nodes = sorted(number, key=lambda node: (node not in hosts, -weight[node]))[:_MOST_ROWS]
    points = positions(plan.graph)
    nodes = sorted((n for n in nodes if n in hosts or weight[n]), key=lambda n: points[n][0])
    row = {node: n for n, node in enumerate(nodes)}

    figure = new_figure(1.4 + 0.145 * max(len(nodes), 8))
    axes = figure.subplots()
    cells = axes.pcolormesh(
        edges,
        np.arange(len(nodes) + 1) - 0.5,
        demand[[number[node] for node in nodes]],
        cmap=_DEMAND,
        norm=PowerNorm(0.6, vmin=0),
        rasterized=True,
    )
    figure.colorbar(cells, format=PercentFormatter(1), label="Share of the requests", aspect=35)
    if fixed_host in row:
        axes.axhline(row[fixed_host], color=COLOURS[0], lw=1, ls="--", label="Best fixed host")
    for index, path in enumerate(drawn):
        tint = TINTS[index] if len(drawn) > 1 else INK
        lane = (index + 0.5) / len(drawn) - 0.5  # so that services at one node hide no other
        times = [*(max(placed.t, edges[0]) for placed in path), edges[-1]]
        rows = [row.get(placed.host, np.nan) + 0.9 * lane for placed in (*path, path[-1])]
        label = short(path[0].service or "The service", 20)
        width = min(2.0, 7 / len(drawn))
        axes.step(times, rows, where="post", color=tint, lw=width, label=label)
    axes.set_yticks(range(len(nodes)), [short(node_name(plan.graph, n), 18) for n in nodes], size=8)
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(len(nodes) - 0.5, -0.5), xlabel=time_unit(story))
    if lines := axes.get_lines():
        labels = [str(line.get_label()) for line in lines]
        figure.legend(lines, labels, loc="outside lower center", ncols=5)
    caption = "Where the requests came from in each step"
    caption += ", and where they were served." if drawn else "."
    if is_geographic(plan.graph):
        caption += " Nodes are in order from west to east."
    if len(nodes) < np.count_nonzero(demand.any(axis=1)):
        caption += " Those that sent least are left out."
    return finish(figure, "whereabouts", caption)


def time_unit(story: Sequence[events.Event]) -> str:
    return "Steps" if getattr(story[0], "mode", None) == "model" else "Seconds"
