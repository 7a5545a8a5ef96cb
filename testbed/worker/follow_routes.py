"""What a lab under OSPF concludes from a change, and from each look at the routers' tables."""

from testbed.network.routing import Outlook
from testbed.record import events
from testbed.record.results import Reroute
from testbed.record.truth import GroundTruth
from testbed.spec.routes import routes_of
from testbed.worker.impairments import REROUTING
from testbed.worker.state import LabState

AFTERSHOCKS = 20.0
"""Seconds after a change in which routes may go wrong again, as when BIRD has just restarted."""


def expect_new_routes(state: LabState, before: GroundTruth) -> None:
    """After an action, if it has given OSPF something to find."""

    def basis(truth: GroundTruth) -> object:
        return truth.links_down, truth.nodes_down, truth.birds_down, truth.plan.settings.routing

    if routes_of(state.plan.settings).protocol and basis(before) != basis(state.truth):
        _begin(state, None)


def follow_routes(state: LabState, outlook: Outlook, now: float) -> None:
    """The outlook must be from after the last action took effect."""
    nodes = state.nodes
    if died := {nodes[router] for router in outlook.stopped} - state.truth.birds_down:
        state.flag(f"BIRD died at {min(died)}. See the lab's bird.log.")
        state.change(birds_down=state.truth.birds_down | died)
        _begin(state, None)
    if not outlook.converged:
        if not state.truth.converging:
            _begin(state, now)
            if now > outlook.changed_at + AFTERSHOCKS and not _may_lose_hellos(state):
                state.flag(
                    "OSPF's routes changed though no link did: the machine is too busy, or "
                    "somebody changed a router."
                )
        for service in state.services:
            service.on_impairment(REROUTING, now)
        _doubt_the_round(state)
    elif state.truth.converging:
        state.reroutes.converged(outlook.changed_at, now)
        _doubt_the_round(state)
        state.change(converging=False)
        state.reconsider()


def count_delayed(state: LabState, now: float) -> None:
    """After each reading of the clients."""
    _announce(state, state.reroutes.close(state.total("delayed"), now))


def _begin(state: LabState, noticed_at: float | None) -> None:
    _announce(state, state.reroutes.begin(state.total("delayed"), noticed_at))
    state.change(converging=True)
    _doubt_the_round(state)


def _announce(state: LabState, reroute: Reroute | None) -> None:
    if reroute is not None:
        state.emit(events.Rerouted(reroute=reroute))


def _doubt_the_round(state: LabState) -> None:
    """A lab that stays up searches again on the new routes, so there it is no reason for a flag."""
    for service in state.services:
        service.searches.doubt(provisional=state.continuous)


def _may_lose_hellos(state: LabState) -> bool:
    links = state.plan.graph.edges(data=True)
    return any(link.get("loss_percent") or link.get("capacity_mbps") for *_, link in links)
