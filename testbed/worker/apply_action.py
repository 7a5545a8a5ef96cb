"""What each action does to a lab's state, and which effects it asks for."""

# mypy: enable-error-code="exhaustive-match"

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from host_daemon import control
from testbed.network import Network
from testbed.record import events
from testbed.spec import actions
from testbed.spec.demand_changes import with_demand_set, with_hot_spot
from testbed.spec.link_changes import with_link_set
from testbed.spec.plan import Plan, with_policy
from testbed.spec.refusals import check_action, services_of
from testbed.worker import effects
from testbed.worker.effects import on_network
from testbed.worker.follow_routes import expect_new_routes
from testbed.worker.service_state import ServiceState
from testbed.worker.state import LabState
from topologies import find_node


def apply_action(
    state: LabState,
    action: actions.Action,
    check: Callable[[actions.Action, Plan], object] = lambda action, plan: None,
) -> None:
    """Check the action, record it and apply it. One that is refused changes nothing.

    Only the demand or the policy file that it names is read here. ``check`` is given the plan
    that would result, and raises if the machine cannot do it.
    """
    names = actions.node_fields(action)
    action = msgspec.structs.replace(
        action, **{field: find_node(state.plan.graph, name) for field, name in names.items()}
    )
    check_action(action, state.plan, state.truth.down)
    plan, before = state.plan, state.truth
    chosen = [state.services[number] for number in services_of(action, plan)]
    if isinstance(action, actions.SetDemand):
        demands = with_demand_set(plan, action)
    elif isinstance(action, actions.SetPolicy):
        plan = with_policy(plan, action.policy)
    elif isinstance(action, actions.SetLink):
        plan = with_link_set(plan, action)
    check(action, plan)
    state.emit(events.Acted(action=_as_recorded(action, chosen)))

    match action:
        case actions.SetDemand():
            state.set_demands(demands)
        case actions.HotSpot():
            spots = {each.number: with_hot_spot(each.plan, action) for each in chosen}
            state.set_demands(spots, hot_spot=True)
        case actions.CutLink():
            _set_link(state, action.a, action.b, up=False, silent=action.silent)
        case actions.RestoreLink():
            _set_link(state, action.a, action.b, up=True)
        case actions.SetLink():
            _shape_link(state, action, plan)
        case actions.CrashBird():
            state.change(birds_down=before.birds_down | {action.node})
            state.emit(on_network(Network.set_routing_daemon, state.number[action.node], False))
        case actions.RestartBird():
            nodes = {action.node} if action.node else before.birds_down
            state.change(birds_down=before.birds_down - nodes)
            for node in sorted(nodes):
                state.emit(on_network(Network.set_routing_daemon, state.number[node], True))
        case actions.CrashNode() | actions.CrashDaemon():
            _crash(state, action.node, router_too=isinstance(action, actions.CrashNode))
        case actions.CrashHost():
            _crash(state, chosen[0].host, router_too=False)
        case actions.RestartNode():
            _restart(state, state.truth.down & {action.node} if action.node else state.truth.down)
        case actions.CrashController():
            state.change(controller_up=False)
            state.emit(effects.SetControllerUp(False))
        case actions.RestartController():
            # It may have died since it was last looked at.
            state.emit(effects.SetControllerUp(True))
            if not state.truth.controller_up:
                state.change(controller_up=True, switches_down=frozenset())
                state.reconsider()
        case actions.RestartSwitch():
            if not state.truth.controller_up:
                state.change(switches_down=state.truth.switches_down | {action.node})
            state.emit(on_network(Network.restart_switch, state.number[action.node]))
        case actions.SetRouting():
            _change_settings(state, routing=action.routing)
            state.emit(on_network(Network.set_routing, action.routing))
            state.reconsider()
        case actions.SetPolicy():
            state.change(plan=plan)
            state.configure()
            state.reconsider()
        case actions.StepMode():
            _change_settings(state, step=action.on)
            state.configure()
        case actions.Move():
            chosen[0].move(action.node)
        case actions.Search():
            state.start_searches(chosen)
        case actions.NextRound():
            for service in chosen:
                service.tell_host(control.GoAhead())
        case actions.DropControl():
            state.change(control_loss=action.fraction)
            state.emit(on_network(Network.drop_control, action.fraction))
    expect_new_routes(state, before)


def _as_recorded(action: actions.Action, chosen: list[ServiceState]) -> dict[str, Any]:
    """It names a service if there are several, and it is about just one of them."""
    recorded: dict[str, Any] = msgspec.to_builtins(action)
    recorded.pop("service", None)
    if len(chosen) == 1 and chosen[0].stored_name:
        recorded["service"] = chosen[0].stored_name
    return recorded


def _set_link(state: LabState, a: str, b: str, *, up: bool, silent: bool = False) -> None:
    a, b = sorted((a, b), key=state.number.__getitem__)
    unseen = state.set_link(a, b, up=up, silent=silent)
    state.emit(on_network(Network.set_link, state.number[a], state.number[b], up, silent))
    if unseen and state.plan.settings.routes == "static":
        state.reconsider()  # No daemon sees an interface change.


def _shape_link(state: LabState, action: actions.SetLink, plan: Plan) -> None:
    state.change(plan=plan)
    state.configure()
    link = state.number[action.a], state.number[action.b]
    state.emit(on_network(Network.shape_links, {link: dict(plan.graph.edges[action.a, action.b])}))
    if action.delay is not None and plan.distance == "rtt":
        state.reconsider()


def _crash(state: LabState, node: str, *, router_too: bool) -> None:
    truth, number = state.truth, state.number[node]
    state.emit(effects.KillDaemon(number))
    if router_too and node not in truth.nodes_down:
        state.change(nodes_down=truth.nodes_down | {node}, daemons_down=truth.daemons_down - {node})
        state.emit(on_network(Network.set_node, number, False))
    elif node not in truth.down:
        state.change(daemons_down=truth.daemons_down | {node})


def _restart(state: LabState, nodes: frozenset[str]) -> None:
    truth = state.truth
    state.change(nodes_down=truth.nodes_down - nodes, daemons_down=truth.daemons_down - nodes)
    for node in sorted(nodes & truth.nodes_down):
        state.emit(on_network(Network.set_node, state.number[node], True))
    state.emit(effects.StartDaemons(tuple(sorted(state.number[node] for node in nodes))))
    state.set_rates()
    # A daemon with no memory knows of no host that it could tell of its return.
    state.reconsider()


def _change_settings(state: LabState, **changes: Any) -> None:
    settings = msgspec.structs.replace(state.plan.settings, **changes)
    state.change(plan=replace(state.plan, settings=settings))
