"""The course of a trace or a standing lab: its cost, how much was served, and its outages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from cdsma.routing import Floats
from testbed.record import events
from testbed.record.cost_history import CostHistory, history_of
from testbed.record.results import OverTime
from testbed.report.drawing import COLOURS, INK, MUTED, Picture, finish, new_figure, short
from testbed.report.maps import node_name
from testbed.report.whereabouts import time_unit
from testbed.spec.plan import Plan

_MOST_MOVES_MARKED = 100
_GREEN = "#00a878"


@dataclass
class Outage:
    began: float
    ended: float
    worst: events.Health


def outages(story: Sequence[events.Event]) -> list[Outage]:
    """Each service's own, in the order in which they began."""
    found: list[Outage] = []
    current: dict[object, Outage] = {}
    for event in story:
        for outage in current.values():
            outage.ended = event.t
        if not isinstance(event, events.Health):
            continue
        if event.outage is None:
            current.pop(event.service, None)
            continue
        if event.service not in current:
            current[event.service] = Outage(event.t, event.t, event)
            found.append(current[event.service])
        worst = current[event.service].worst
        if (event.serving, event.served or 0) <= (worst.serving, worst.served or 0):
            current[event.service].worst = event
    return found


def course(
    story: Sequence[events.Event], fixed: Mapping[str | None, str | None]
) -> dict[float, tuple[float, float, float, float]]:
    """From each time on: the cost, the fixed hosts', the optimum's, and the share served."""
    history, steps = CostHistory(), {}
    began, ended = _span(story)
    for event in story:
        history.take(event)
        changes = isinstance(event, events.Ready | events.World | events.Placed | events.Health)
        if began <= event.t <= ended and (changes or event is story[-1]):
            worlds = {name: each.world for name, each in history.services.items()}
            best = history.cost_at({name: w.optimum for name, w in worlds.items() if w})
            cost = math.nan if history.cost is None else history.cost
            steps[event.t] = cost, history.cost_at(fixed), best, history.served
    return steps


def _span(story: Sequence[events.Event]) -> tuple[float, float]:
    """While the trace plays, or else from when the lab is ready."""
    worlds = [event for event in story if isinstance(event, events.World)]
    if playing := [world.t for world in worlds if isinstance(world.trace_step, int)]:
        return playing[0], next((world.t for world in worlds if world.t > playing[-1]), math.inf)
    return next((e.t for e in story if isinstance(e, events.Ready)), math.inf), math.inf


def _means_so_far(
    plan: Plan, story: Sequence[events.Event], fixed: Mapping[str | None, str | None]
) -> dict[float, OverTime]:
    """At the end of each step."""
    history, means, (_, ended) = history_of(plan, story[:1]), {}, _span(story)
    for event in story:
        history.take(event)
        due = isinstance(event, events.World) and event.t <= ended and event.t not in means
        if due and (found := history.so_far(list(fixed), fixed)):
            means[event.t] = found
    return means


def over_time_picture(plan: Plan, story: Sequence[events.Event], unit: str) -> Picture | None:
    history = history_of(plan, story)
    if not story or history.summary(story[-1].t, {}) is None:
        return None
    hosts = history.fixed_hosts()
    steps = course(story, hosts)
    times = list(steps)
    cost, fixed, best, served = zip(*steps.values(), strict=True)
    means = _means_so_far(plan, story, hosts) if plan.trace else {}

    heights = [3.0, *([2.2] if means else []), *([1.0] if min(served) < 1 else [])]
    figure = new_figure(0.3 + 0.9 * sum(heights))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    axes, last = panels[0], panels[-1]
    if min(served) < 1:
        last.fill_between(times, [100 * x for x in served], step="post", color=MUTED, alpha=0.35)
        last.set(ylim=(0, 100), ylabel="Served (%)")
    several, width = len(hosts) > 1, 1.0 if len(times) < 400 else 0.4
    label = "The services" if several else "The service"
    axes.step(times, cost, where="post", color=INK, lw=2.4 * width, label=label)
    if None not in hosts.values():
        label = f"Fixed at {short(node_name(plan.graph, next(iter(hosts.values()))), 24)}"
        label = "Each at its best fixed host" if several else label
        axes.step(times, fixed, where="post", color=COLOURS[0], lw=1.3 * width, label=label)
    axes.step(times, best, "--", where="post", color=_GREEN, lw=1.3 * width, label="Optimum")
    placed = [event for event in story if isinstance(event, events.Placed)]
    moves = [event.t for event in placed if event.reason in ("move", "takeover")]
    moves = [time for time in moves if times[0] <= time <= times[-1]]
    if 0 < len(moves) <= _MOST_MOVES_MARKED:
        axes.plot(moves, [0] * len(moves), "^", color=MUTED, clip_on=False, label="Move")
    axes.set(xlim=(times[0], times[-1]), ylabel=f"Cost ({unit})")
    axes.set_ylim(0, 1.1 * axes.dataLim.ymax or 1)
    axes.grid(axis="y")
    last.set_xlabel(time_unit(story))
    caption = "The true cost, beside the best fixed host's and an optimum's that moves at once."
    if means:
        _draw_means(panels[1], means)
        caption += " Below it, the means so far, with the moves' price."
    figure.legend(loc="outside lower center", ncols=5)
    if several and plan.rules.slots:
        caption += " The fixed hosts and the optima take no account of slots."
    if min(served) < 1:
        caption += " Costs leave out nodes that are down or cut off, and times with none served."
    return finish(figure, "over-time", caption)


def _draw_means(axes: Axes, means: Mapping[float, OverTime]) -> None:
    def column(key: str) -> Floats:
        return np.array([getattr(each, key) for each in means.values()], dtype=float)

    times = list(means)
    axes.plot(times, column("total_cost"), color=INK, lw=2)
    axes.plot(times, column("fixed_cost"), color=COLOURS[0], lw=1.3)
    axes.plot(times, column("offline_cost"), color=_GREEN, lw=1.3, label="Offline optimum")
    axes.set(ylabel="Mean so far")
    axes.grid(axis="y")
