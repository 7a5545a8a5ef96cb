"""What a run learns from outside its daemons: links changed by hand, and the user's Ryu apps."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from cdsma.errors import InputError, RunError
from testbed.record import events
from testbed.spec import actions
from testbed.worker.infrastructure import Infrastructure
from testbed.worker.state import LabState

LOOK_EVERY = 0.5
GREETING = 8.0
"""Seconds in which the user's apps must let a first request through."""


async def follow_hands(
    state: LabState,
    built: Infrastructure,
    apply: Callable[[actions.Action], Awaitable[None]],
    flush: Callable[[], None],
) -> None:
    """Taking a router's interface down or up is cutting or restoring its link."""
    while True:
        await asyncio.sleep(LOOK_EVERY)
        found = await built.do(built.network.changed_by_hand)
        state.on_unplugged(found.unplugged)
        if state.has_output:
            flush()
        for ends, kind in (
            (found.taken_down, actions.CutLink),
            (found.brought_up, actions.RestoreLink),
        ):
            for one, other in ends:
                await apply(kind(state.nodes[one], state.nodes[other]))


def hear_apps(state: LabState, built: Infrastructure) -> None:
    if (apps := built.controller.apps) is None:
        return
    for news in apps.news():
        if news.source is None:
            state.warn(news.text)
        else:
            state.emit(events.Note(text=news.text, source=news.source))
    if failure := apps.failure():
        state.flag(failure)


def greeting_limit(state: LabState, built: Infrastructure) -> float:
    if built.controller.apps is None:
        return state.tuning.stall
    # An app may see every packet, and each service is greeted from each node.
    return GREETING + len(state.nodes) * len(state.services) / 50 + 4 * state.tuning.timeout_s


async def explain_deafness(state: LabState, built: Infrastructure, deaf: Sequence[str]) -> None:
    """Raise, unless an app keeps the service from these nodes and can be told to stop."""
    if (apps := built.controller.apps) is None:
        raise RunError(f"{len(deaf)} nodes could not reach the service, such as {deaf[0]}.")
    host = state.number[state.services[0].host]
    cause = await built.do(built.network.what_stops, state.number[deaf[0]], host, 0)
    text = f"With --app {apps.names}, clients cannot reach the service: {cause}."
    text = apps.failure() or text + apps.last_problem()
    if apps.rest_port is None or apps.failure():
        raise InputError(f"{text} Let UDP to ports 7400 and 7401 pass between ports 1 and 2.")
    if not state.continuous:
        raise InputError(f"{text} Start the lab with `cdsma up`, and open it by its REST API.")
    state.on_blocked_by_app()
    state.warn(f"{text} They will once you allow UDP through its REST API.")
