"""The course of a lab that stayed up: its cost, how much was served, and its outages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from testbed.record import events
from testbed.record.cost_history import CostHistory
from testbed.report.drawing import COLOURS, INK, MUTED, Picture, finish, new_figure, short
from testbed.report.maps import node_name
from testbed.spec.plan import Plan

_MOST_MOVES_MARKED = 100


@dataclass
class Outage:
    began: float
    ended: float
    worst: events.Health


def outages(story: Sequence[events.Event]) -> list[Outage]:
    found: list[Outage] = []
    current = None
    for event in story:
        if current is not None:
            current.ended = event.t
        if not isinstance(event, events.Health):
            continue
        if event.outage is None:
            current = None
        elif current is None:
            found.append(current := Outage(event.t, event.t, event))
        elif (event.serving, event.served or 0) <= (
            current.worst.serving,
            current.worst.served or 0,
        ):
            current.worst = event
    return found


def course(
    story: Sequence[events.Event], fixed_host: str | None
) -> dict[float, tuple[float, float, float, float]]:
    """From each time on: the cost, the fixed host's, the optimum's, and the share served."""
    history, steps, ready = CostHistory(), {}, False
    for event in story:
        history.take(event)
        ready |= isinstance(event, events.Ready)
        changes = isinstance(event, events.Ready | events.World | events.Placed | events.Health)
        if ready and (changes or event is story[-1]):
            cost = fixed = best = math.nan
            if history.cost is not None and (world := history.world) is not None:
                cost, best = history.cost, world.optimal_cost or 0.0
                fixed = math.nan if fixed_host is None else world.costs.get(fixed_host, math.nan)
            steps[event.t] = cost, fixed, best, history.served
    return steps


def over_time_picture(plan: Plan, story: Sequence[events.Event], unit: str) -> Picture | None:
    history = CostHistory()
    for event in story:
        history.take(event)
    if not story or (mean := history.summary(story[-1].t, {})) is None:
        return None
    steps = course(story, mean.fixed_host)
    times = list(steps)
    cost, fixed, best, served = zip(*steps.values(), strict=True)

    figure = new_figure(3.0 if min(served) == 1 else 3.9)
    if min(served) == 1:
        axes = last = figure.subplots()
    else:
        axes, last = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        last.fill_between(times, [100 * x for x in served], step="post", color=MUTED, alpha=0.35)
        last.set(ylim=(0, 100), ylabel="Served (%)")
    axes.step(times, cost, where="post", color=INK, lw=2.4, label="The service")
    if mean.fixed_host is not None:
        label = f"Fixed at {short(node_name(plan.graph, mean.fixed_host), 24)}"
        axes.step(times, fixed, where="post", color=COLOURS[0], lw=1.3, label=label)
    axes.step(times, best, "--", where="post", color="#00a878", lw=1.3, label="Optimum")
    placed = [event for event in story if isinstance(event, events.Placed)]
    moves = [event.t for event in placed if event.reason in ("move", "takeover")]
    if 0 < len(moves) <= _MOST_MOVES_MARKED:
        axes.plot(moves, [0] * len(moves), "^", color=MUTED, clip_on=False, label="Move")
    axes.set(xlim=(times[0], times[-1]), ylabel=f"Cost ({unit})")
    axes.set_ylim(0, 1.1 * axes.dataLim.ymax or 1)
    axes.grid(axis="y")
    last.set_xlabel("Seconds")
    figure.legend(loc="outside lower center", ncols=4)
    caption = "The true cost, beside the best fixed host's and an optimum's that moves at once."
    if min(served) < 1:
        caption += " Costs leave out nodes that are down or cut off, and times with none served."
    return finish(figure, "over-time", caption)
