"""One run on a lab's network: the tasks and I/O around its state, from its start to its result."""

# mypy: enable-error-code="exhaustive-match"

import asyncio
import contextlib
import math
import time
import traceback
from collections import Counter
from collections.abc import Coroutine, Iterable
from pathlib import Path

from msgspec import UNSET

from cdsma.errors import InputError, RunError
from host_daemon import control
from testbed.channel.calls import Finish, Start
from testbed.network.processors import Times
from testbed.record import events
from testbed.record.building import begin_event
from testbed.record.cost_history import CostHistory
from testbed.record.journal import Journal
from testbed.record.results import Result
from testbed.record.runfolder import EVENTS, RunFolder
from testbed.spec import actions
from testbed.spec.ospf import CONVERGENCE
from testbed.spec.plan import Plan
from testbed.spec.refusals import find_service, services_of
from testbed.spec.routes import routes_of
from testbed.worker import effects, outside_changes
from testbed.worker.apply_action import apply_action
from testbed.worker.daemon_config import daemon_config
from testbed.worker.fleet import Fleet
from testbed.worker.follow_routes import count_delayed, follow_routes
from testbed.worker.infrastructure import Infrastructure
from testbed.worker.mover import Mover
from testbed.worker.playback import Playback
from testbed.worker.score import score
from testbed.worker.service_state import ServiceState
from testbed.worker.state import PULSE, LabState
from testbed.worker.waiting import Waiting
from testbed.worker.worlds import Worlds

DRAIN = 10.0
STARTED_AT_ONCE = 4
LOOK_AT_ROUTES = 0.05
UNWATCHED_AFTER, UNWATCHED_TICK = 600.0, 10.0
"""A lab that has been up for long with nobody watching records fewer ticks."""


class LabRun:
    def __init__(self, infrastructure: Infrastructure, start: Start, plan: Plan) -> None:
        if start.continuous and plan.settings.burst:
            raise InputError("--burst is for a single search. Leave it out of a lab that stays up.")
        self.infrastructure = infrastructure
        self.request = start
        self.folder = RunFolder(Path(start.folder)) if start.folder else None
        self.journal = Journal(self.folder.path / EVENTS if self.folder else None, start.started)
        self.state = LabState(
            plan, infrastructure.workload, continuous=start.continuous, began=start.started
        )
        self.history = CostHistory(plan if start.continuous else None)
        self._playback = Playback(self.state, self._publish, self.blame)
        self.fleet = Fleet(infrastructure.zygote, self._on_notice, self._on_death)
        self._mover = Mover(
            self.state, infrastructure.workload_thread, self._flush, self.fleet.send
        )
        self.ready = False
        self.ended = False
        self.result: Result | None = None
        self.worlds = Worlds(self.state, self._write)
        self.wait = Waiting(self.state)
        self._incarnations: Counter[int] = Counter()
        self._timer: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self.journal.write(begin_event(plan, "packets"))

    async def start(self, previous: "LabRun | None") -> None:
        built, state, plan = self.infrastructure, self.state, self.state.plan
        wired = asyncio.Event()

        async def network() -> None:
            if previous is None:
                self._stage("Building the network")
                await built.build(wired)
            else:
                # A user's policy or server may have left something in the daemons' processes.
                plain = not (plan.rules.source or previous.state.plan.rules.source)
                successor = self.fleet if plain and state.workload.can.live_in_daemons else None
                await asyncio.gather(
                    previous.fleet.dismiss(successor),
                    built.do(built.restore, previous.state.truth, plan),
                )
                wired.set()
            await built.do(built.connect_switches)
            built.network.forward_in_batches(plan.settings.burst)

        async def daemons() -> None:
            await wired.wait()
            self._stage("Starting the daemons and connecting the switches")
            await asyncio.gather(self._start_daemons(state.number.values()), self.worlds.publish())

        await asyncio.gather(network(), daemons())
        await self._check_capacities()
        starts = [each.start for each in plan.services]
        self._first_costs = [
            w.costs[node] for w, node in zip(self.worlds.latest, starts, strict=True)
        ]

        self._stage(f"Starting the service{'s' * (len(starts) > 1)}")
        machine = asyncio.create_task(asyncio.to_thread(built.machine))
        built.runs += 1
        await self._create_services()
        deaf: list[str] = []
        if state.workload.can.drive_clients:
            greet = control.Greet(built.network.deep_queues)
            limit = outside_changes.greeting_limit(state, built)
            greeted = await self.fleet.ask_all(greet, control.Done, limit)
            if deaf := [node for node, n in state.number.items() if n not in greeted]:
                await outside_changes.explain_deafness(state, built, deaf)
        self._check_processes()
        self._startup_s = self.journal.now()
        self._dropped = await built.do(built.network.dropped_packets)
        self._processor_times = Times.now()
        self._write(events.Ready(machine=await machine, blocked=bool(deaf) or UNSET))
        await self._take_readings()
        state.set_rates()
        if self.request.continuous and self.request.search_now:
            self._playback.begin()
            state.start_searches(state.services)
        self._spawn(self._tick())
        self._spawn(self._pulse())
        self._spawn(outside_changes.follow_hands(state, built, self.apply, self._flush))
        if routes_of(plan.settings).protocol:
            self._spawn(self._watch_routes())
        self.ready = True
        self._flush()

    async def _create_services(self) -> None:
        """A few at a time, since each copies its state to a standby."""
        state, turns = self.state, asyncio.Semaphore(STARTED_AT_ONCE)
        size = round(state.plan.settings.state_mb * 1e6)

        async def create(service: ServiceState) -> None:
            async with turns:
                command = control.Create(
                    self.infrastructure.runs << 32, size, service=service.number
                )
                self.fleet.send(state.number[service.host], command)
                await self.wait.until(
                    lambda: service.placement.epoch, f"{service.title} did not start"
                )

        await asyncio.gather(*map(create, state.services))

    async def apply(self, action: actions.Action) -> None:
        """Return when the action has taken effect."""
        self.check_live()
        state = self.state
        if isinstance(action, actions.Search):
            self._begin_trace()
        apply_action(state, action, self.infrastructure.check)
        if isinstance(action, actions.Move):
            self._flush()
            return await self.wait.for_move(state.services[services_of(action, state.plan)[0]])
        state.begin_action()
        try:
            await self._carry_out(self._record())
        except Exception as error:
            self.flag(f"An event took effect only in part: {error}")
            raise
        finally:
            state.end_action()
        if isinstance(action, actions.SetLink) and action.capacity:
            await self._check_capacities()
        return await self.worlds.publish()

    async def search(self, name: str | None) -> str:
        """By one service or by all. Returns the first one's host."""
        self.check_live()
        state = self.state
        chosen = (
            state.services if name is None else [state.services[find_service(state.plan, name)]]
        )
        await self._await_routes()
        self._begin_trace()
        state.start_searches(chosen)
        self._flush()
        await self.wait.for_searches(chosen)
        return chosen[0].host

    async def play_trace(self) -> None:
        self.check_live()
        self._begin_trace()
        await self._playback.ended()

    def _begin_trace(self) -> None:
        """It begins with the first search, which is then every service's."""
        if self._playback.begin():
            self.state.start_searches(self.state.services)

    async def _publish(self) -> None:
        self._flush()
        await self.worlds.publish()

    async def finish(self) -> Finish:
        """End the run and save it. Called again, it saves what could not be saved before."""
        if self.result is None:
            self.result = await self._score()
        self.journal.save()
        unsaved = None
        if self.folder is not None:
            try:
                self.folder.save_result(self.result)
            except RunError as error:
                unsaved = str(error)
        self.end(None)
        return Finish(self.result, unsaved or self.journal.failure)

    async def _score(self) -> Result:
        self.check_live()
        state, built = self.state, self.infrastructure
        await self._playback.stop()
        await self._await_routes()
        await self.wait.for_hosts()
        self._stop_tasks()
        state.stop_pulse()
        ended = self.journal.now()
        await self.fleet.ask_all(control.Drain(DRAIN), control.Done, 2 * DRAIN)
        if any(each.placement.handing_over for each in state.services):  # It has just begun.
            await self.wait.for_hosts()
        self.journal.write(await self._take_readings())
        count_delayed(state, math.inf)
        self._flush()
        accounts = await self.fleet.ask_all(control.GiveAccount(), control.Account, 2 * DRAIN)
        if accounts.keys() != self.fleet.live.keys():
            self.flag("Some daemons gave no final account, so the audit leaves them out.")
        dropped = await built.do(built.network.dropped_packets) - self._dropped
        self._check_processes()
        result = score(
            state,
            accounts,
            first_costs=self._first_costs,
            dropped=dropped,
            startup_s=self._startup_s,
            total_s=self.journal.now(),
            machine=built.machine(),
            stolen=Times.now().stolen_since(self._processor_times),
        )
        result.over_time = self.history.summary(ended, result.messages)
        if result.over_time and not result.process_moves:
            result.over_time.paused_ms = round(sum(s.paused_ms for s in self.state.services), 3)
        return result

    def end(self, error: str | None) -> None:
        if not self.ended:
            self.ended = True
            self._playback.cancel()
            self._stop_tasks()
            self.wait.end()
            self.journal.write(events.Finished(result=self.result, error=error))
            if self.folder is not None:
                self.folder.give_to_caller()

    def check_live(self) -> None:
        if self.ended:
            raise InputError("This run has finished. Reset the lab or start another.")

    def flag(self, text: str) -> None:
        if text not in self.state.flags:
            self.state.flag(text)
            self._flush()

    def blame(self, error: BaseException | str) -> None:
        """An error that nobody awaits must not leave the result looking clean."""
        if isinstance(error, BaseException):
            with contextlib.suppress(OSError):  # The log may be on a full disk.
                traceback.print_exception(error)
        self.flag(f"The lab hit an error: {error!r}. See its lab.log.")

    def _on_notice(self, node: int, notice: control.Notice) -> None:
        self.state.on_notice(node, notice, time.monotonic())
        self._flush()

    def _on_death(self, node: int) -> None:
        self.state.on_death(node)
        self._flush()

    def _on_deadline(self) -> None:
        self._timer = None
        self.state.advance(time.monotonic())
        self._flush()

    def _flush(self) -> None:
        """Act on what the state has put out, without waiting for it."""
        if todo := self._record():
            self._spawn(self._carry_out(todo))

    def _record(self) -> list[effects.Effect]:
        """Write the state's events, wake those who wait on it, and return its effects."""
        state, outputs, todo = self.state, self.state.drain(), []
        if self.ended:
            return []
        for output in outputs:
            if isinstance(output, effects.Effect):
                todo.append(output)
            else:
                self._write(output)
        if self.worlds.stale:
            self.worlds.promise()
            self._spawn(self.worlds.publish())
        if self._timer is None and state.deadline < math.inf:
            self._timer = asyncio.get_running_loop().call_at(state.deadline, self._on_deadline)
        self.wait.wake()
        return todo

    async def _carry_out(self, todo: list[effects.Effect]) -> None:
        built = self.infrastructure
        for effect in todo:
            match effect:
                case effects.Tell():
                    self.fleet.send(effect.node, effect.command)
                case effects.PromptLater():
                    self._spawn(self._prompt_later(effect))
                case effects.KillDaemon():
                    await self.fleet.kill(effect.node)
                case effects.StartDaemons():
                    await self._start_daemons(effect.nodes)
                case effects.PrepareWorkload():
                    self._spawn(self._mover.prepare(effect.source, effect.target))
                case effects.GiveUpMove():
                    self._mover.give_up(effect.node, effect.why)
                case effects.MoveWorkload():
                    self._spawn(self._mover.move(effect.node))
                case effects.SetControllerUp():
                    await built.set_controller(up=effect.up)
                case effects.OnNetwork():
                    await built.do(effect.method, built.network, *effect.arguments)

    async def _prompt_later(self, effect: effects.PromptLater) -> None:
        await asyncio.sleep(effect.seconds)
        self.state.services[effect.service].prompt()
        self._flush()

    async def _start_daemons(self, nodes: Iterable[int]) -> None:
        configs = [daemon_config(self.state, node, self._incarnations[node]) for node in nodes]
        self._incarnations.update(config.search.node for config in configs)
        await self.fleet.start(configs)

    async def _take_readings(self) -> events.Tick:
        timeout_s = 10 * self.state.tuning.tick
        answers = await self.fleet.ask_all(control.TakeReading(), control.Reading, timeout_s)
        counters = await asyncio.to_thread(self.infrastructure.network.link_bytes)
        tick = self.state.on_readings(answers, counters)
        count_delayed(self.state, time.monotonic())
        if self.state.has_output:  # A reading is no progress for those who wait.
            self._flush()
        return tick

    async def _tick(self) -> None:
        recorded = 0.0
        while True:
            await asyncio.sleep(self.state.tuning.tick)
            tick, now = await self._take_readings(), self.journal.now()
            if now < UNWATCHED_AFTER or self.journal.followers or now > recorded + UNWATCHED_TICK:
                self.journal.write(tick)
                recorded = now
            self._check_processes()
            self.infrastructure.trim_logs()

    async def _pulse(self) -> None:
        while True:
            self.journal.save()
            self.state.on_pulse(time.monotonic(), self.journal.failure)
            if self.state.has_output:
                self._flush()
            await asyncio.sleep(PULSE)

    async def _watch_routes(self) -> None:
        state, built = self.state, self.infrastructure
        while True:
            await asyncio.sleep(LOOK_AT_ROUTES)
            serial = state.reroutes.serial
            outlook = await built.do(built.network.outlook)
            if serial == state.reroutes.serial and not state.acting:
                follow_routes(state, outlook, time.monotonic())
                if state.has_output or self.worlds.stale:
                    self._flush()

    async def _await_routes(self) -> None:
        """Not for ever: whoever changes a router by hand can keep it from converging."""
        if self.state.truth.converging:
            self._stage(f"Waiting up to {CONVERGENCE:.0f} s for OSPF to converge")
            with contextlib.suppress(asyncio.TimeoutError):
                converged = self.wait.until(lambda: not self.state.truth.converging, "No routes")
                await asyncio.wait_for(converged, CONVERGENCE)

    async def _check_capacities(self) -> None:
        built = self.infrastructure
        try:
            ceiling = await built.do(built.network.ceiling_mbps)
        except OSError as error:  # as when a switch has no rules
            ceiling = None
            self.state.warn(f"Whether this machine reaches the capacities is unknown: {error}.")
        if ceiling is not None:
            self.state.warn(
                f"This machine carries only about {ceiling:,.0f} Mbit/s between two hosts, so "
                "links with a higher capacity will not fill. Scale the capacities down."
            )
        self._flush()

    def _check_processes(self) -> None:
        built = self.infrastructure
        for failure in filter(None, (built.workload.failure(), built.controller.refusal())):
            self.flag(failure)
        if self.state.truth.controller_up and built.controller.died:
            self.state.on_controller_death()
        outside_changes.hear_apps(self.state, built)
        if self.state.has_output:
            self._flush()

    def _write(self, event: events.Event) -> None:
        self.journal.write(event)
        if self.request.continuous:
            self.history.take(event)

    def _stage(self, text: str) -> None:
        self.journal.write(events.Stage(text=text))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_end)

    def _on_task_end(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            self.blame(error)

    def _stop_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
