"""What a replay keeps of a run's events. A long run is thinned, and its means stay exact."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec

from testbed.record import events
from testbed.spec.plan import Plan, model_of
from testbed.web.score import Score

MOST_TICK_LINKS = 300_000
"""A long run keeps only as many ticks as hold this many link rates in all."""
MOST_STEP_VALUES = 400_000
"""And only as many of a trace's steps as hold this many nodes' values."""

_SETTINGS_USED = (
    *("routing", "policy", "distance", "weights", "rate", "migrate"),
    *("slots", "steps", "move_price", "pace"),
)
_OF_A_STEP = events.World | Score | events.Phase | events.Measured | events.Decided

Shown = events.Event | Score


def thinned(run: Sequence[Shown]) -> list[Shown]:
    ticks = [event for event in run if isinstance(event, events.Tick)]
    every = math.ceil(
        sum(len(tick.links) + len(tick.usage) + 10 for tick in ticks) / MOST_TICK_LINKS
    )
    kept = {id(tick) for tick in ticks[:: -max(every, 1)]}
    return _fewer_steps([e for e in run if not isinstance(e, events.Tick) or id(e) in kept])


def _fewer_steps(run: list[Shown]) -> list[Shown]:
    """Every move stays, and so does a world that changed within a step, as by a fault."""
    worlds = (event for event in run if isinstance(event, events.World))
    values = sum(len(world.demand) for world in worlds if isinstance(world.trace_step, int))
    if (every := math.ceil(values / MOST_STEP_VALUES)) <= 1:
        return run
    kept, steps, skipping = [], dict[object, object](), False
    for event in run:
        if isinstance(event, events.World):
            step, new = event.trace_step, steps.get(event.service) != event.trace_step
            skipping = new and isinstance(step, int) and step % every > 0
            steps[event.service] = step
        if not (skipping and isinstance(event, _OF_A_STEP)):
            kept.append(event)
    return kept


def as_shown(run: Sequence[Shown], moments: list[float]) -> list[dict[str, Any]]:
    """The events without what the page does not use, such as the machine's particulars."""
    shown: list[dict[str, Any]] = msgspec.to_builtins(run)
    settings = shown[0]["settings"]
    traced = bool(settings.get("trace"))
    clockless = shown[0]["mode"] == "model" and not traced
    for event, moment in zip(shown, moments, strict=True):
        if clockless:
            event["t"] = moment
        if "links" in event and event["type"] != "begin":
            event["links"] = [(a, b, float(f"{amount:.3g}")) for a, b, amount in event["links"]]
        if event["type"] == "world" and "trace_step" in event:
            _shorten_world(event)
        if event.get("result"):
            event["result"] = {"requests": event["result"]["requests"]}
        event.pop("machine", None)
    shown[0]["settings"] = {name: settings[name] for name in _SETTINGS_USED if name in settings}
    # Neither the command nor the file's name is for an audience.
    shown[0]["settings"] |= {"service": bool(settings.get("service")), "trace": traced}
    return shown


def _shorten_world(world: dict[str, Any]) -> None:
    """The lowest costs keep all their digits, which tell whether the service is at the best."""
    close = 1.001 * (world["optimal_cost"] or 0.0)
    world["demand"] = {node: float(f"{x:.4g}") for node, x in world["demand"].items() if x}
    world["costs"] = {n: x if x <= close else float(f"{x:.6g}") for n, x in world["costs"].items()}


def routes_of(plan: Plan, run: Sequence[Shown]) -> dict[str, list[tuple[str, str, float]]] | None:
    """For a trace on the model, how each node divides what it sends to each host of the run.

    A node's links come after all that lead to it. ``None`` where that depends on the sender.
    """
    if plan.trace is None or plan.settings.flows is not None:
        return None
    network, found = model_of(plan).network, {}
    for host in {event.host: None for event in run if isinstance(event, events.Placed)}:
        routes, nodes = network.routes(network.links.number[host]), network.links.nodes
        links = zip(routes.tail.tolist(), routes.head.tolist(), routes.share.tolist(), strict=True)
        found[host] = [(nodes[a], nodes[b], round(share, 4)) for a, b, share in links]
    return found
