"""Carries out actions on a run."""

import asyncio
import dataclasses
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec

from cdsma.decision import load_policy
from cdsma.errors import RunError
from host_daemon import control
from testbed import actions, events
from testbed.lab.refusals import check_action
from testbed.lab.run import Run
from topologies import find_node
from traffic_gen.demand import make_demand

Deed = Callable[[], Awaitable[None]]


async def apply(run: Run, action: actions.Action) -> None:
    """Check the action, record it and carry it out. One that is refused changes nothing."""
    run.check_live()
    names = {
        field: find_node(run.plan.graph, name)
        for field in ("node", "a", "b")
        if (name := getattr(action, field, None)) is not None
    }
    action = msgspec.structs.replace(action, **names)
    check_action(action, run.plan, run.truth.down)
    deed = _Steering(run).prepare(action)
    run.journal.write(events.Acted(action=msgspec.to_builtins(action)))
    await deed()


class _Steering:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._site = run.site
        self._network = run.site.network

    def prepare(self, action: actions.Action) -> Deed:
        run = self._run
        match action:
            case actions.SetDemand() | actions.HotSpot():
                demand = self._demand(action)
                return lambda: self._set_demand(demand, isinstance(action, actions.SetDemand))
            case actions.CutLink() | actions.RestoreLink():
                link = self._link(action.a, action.b)
                return lambda: self._set_link(link, up=isinstance(action, actions.RestoreLink))
            case actions.CrashNode() | actions.CrashDaemon():
                return lambda: self._crash(action.node, isinstance(action, actions.CrashNode))
            case actions.CrashHost():
                return lambda: self._crash(run.history.host, router_too=False)
            case actions.RestartNode():
                return lambda: self._restart({action.node} if action.node else set(run.truth.down))
            case actions.CrashController():
                return self._crash_controller
            case actions.RestartController():
                return self._restart_controller
            case actions.RestartSwitch():
                return lambda: self._site.do(self._network.restart_switch, run.number[action.node])
            case actions.SetRouting():
                return lambda: self._set_routing(action.routing)
            case actions.SetPolicy():
                load_policy(action.policy)
                return lambda: self._configure(policy=action.policy)
            case actions.StepMode():
                return lambda: self._configure(step=action.on)
            case actions.Move():
                return lambda: self._move(action.node)
            case actions.Search():
                return self._search
            case actions.NextRound():
                return self._next_round
            case actions.DropControl():
                return lambda: self._site.do(self._network.drop_control, action.fraction)

    def _demand(self, action: actions.SetDemand | actions.HotSpot) -> dict[str, float]:
        plan = self._run.plan
        if isinstance(action, actions.SetDemand):
            seed = plan.settings.seed if action.seed is None else action.seed
            return make_demand(action.demand, plan.graph, seed)
        # From the demand beneath, so that a new hot spot takes the place of the last one.
        others = {n: x for n, x in self._run.base_demand.items() if n != action.node}
        if not any(others.values()):
            others = dict.fromkeys(others, 1.0)
        scale = (1 - action.share) / sum(others.values())
        return {n: action.share if n == action.node else others[n] * scale for n in plan.graph}

    async def _set_demand(self, demand: dict[str, float], is_base: bool) -> None:
        if is_base:
            self._run.base_demand = demand
        await self._run.change(plan=dataclasses.replace(self._run.plan, demand=demand))
        self._run.set_rates()

    def _link(self, a: str, b: str) -> tuple[str, str]:
        number = self._run.number
        return (a, b) if number[a] < number[b] else (b, a)

    async def _set_link(self, link: tuple[str, str], *, up: bool) -> None:
        run = self._run
        await self._site.do(self._network.set_link, run.number[link[0]], run.number[link[1]], up)
        down = run.truth.links_down
        await run.change(links_down=down - {link} if up else down | {link})

    async def _crash(self, node: str, router_too: bool) -> None:
        run, number = self._run, self._run.number[node]
        run.history.readings.retire(number)
        await run.fleet.kill(number)
        truth = run.truth
        if router_too and node not in truth.nodes_down:
            await asyncio.gather(
                self._site.do(self._network.set_node, number, False),
                run.change(
                    nodes_down=truth.nodes_down | {node}, daemons_down=truth.daemons_down - {node}
                ),
            )
        elif node not in truth.down:
            await run.change(daemons_down=truth.daemons_down | {node})

    async def _restart(self, nodes: set[str]) -> None:
        run = self._run
        for node in nodes & run.truth.nodes_down:
            await self._site.do(self._network.set_node, run.number[node], True)
        await run.start_daemons(run.number[node] for node in nodes & run.truth.down)
        run.set_rates()
        truth = run.truth
        await run.change(
            nodes_down=truth.nodes_down - nodes, daemons_down=truth.daemons_down - nodes
        )
        # A daemon with no memory knows of no host that it could tell of its return.
        self._reconsider()

    async def _crash_controller(self) -> None:
        await self._run.change(controller_up=False)
        self._site.controller.kill()

    async def _restart_controller(self) -> None:
        if not self._site.controller.running:
            await self._site.do(self._site.restart_controller)
            await self._run.change(controller_up=True)
            self._reconsider()

    async def _set_routing(self, routing: str) -> None:
        await self._site.do(self._network.set_routing, routing)
        await self._change_settings(routing=routing)
        self._reconsider()

    async def _configure(self, **settings: Any) -> None:
        await self._change_settings(**settings)
        plan = self._run.plan
        self._run.fleet.broadcast(control.Configure(plan.rules, plan.settings.step))
        if "policy" in settings:
            self._reconsider()

    async def _change_settings(self, **changes: Any) -> None:
        plan = self._run.plan
        settings = msgspec.structs.replace(plan.settings, **changes)
        rules = dataclasses.replace(plan.rules, policy=changes.get("policy", plan.rules.policy))
        await self._run.change(plan=dataclasses.replace(plan, settings=settings, rules=rules))

    def _reconsider(self) -> None:
        if self._run.request.continuous:
            self._run.tell_host(control.StartSearch())

    async def _search(self) -> None:
        self._run.start_search()

    async def _next_round(self) -> None:
        self._run.tell_host(control.GoAhead())

    async def _move(self, node: str) -> None:
        run, history = self._run, self._run.history
        failure = f"The service did not move to {node}"
        while history.host != node:
            await run.until(lambda: not history.handing_over, failure)
            if history.host == node:
                return
            history.begin_handover()
            run.tell_host(control.MoveTo(run.number[node]))
            await run.until(lambda: not history.handing_over, failure)
            if history.handover_failure is not None and not history.handover_failure.busy:
                raise RunError(f"{failure}: {history.handover_failure.why}")
