"""One run on a lab's network: its daemons, from their start to its result."""

import asyncio
import contextlib
import dataclasses
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable
from pathlib import Path
from typing import Any

from cdsma.errors import InputError, RunError
from host_daemon import control
from host_daemon.search import effects
from host_daemon.search.config import SearchConfig
from testbed import events
from testbed.lab.fleet import Fleet
from testbed.lab.history import History
from testbed.lab.journal import Journal
from testbed.lab.requests import Start
from testbed.lab.score import score
from testbed.lab.site import Site
from testbed.lab.truth import Truth
from testbed.lab.tuning import tune
from testbed.plan import Plan
from testbed.results import Result
from testbed.runfolder import EVENTS, RunFolder
from testbed.simulation import begin_event

GAP_WAIT = 0.05
"""How long news of a move is held back, so that it can come with the service gap."""
DRAIN = 10.0
UNWATCHED_AFTER, UNWATCHED_TICK = 600.0, 10.0
"""A lab that has been up for long with nobody watching records fewer ticks."""


class Run:
    def __init__(self, site: Site, start: Start, plan: Plan) -> None:
        self.site = site
        self.request = start
        self.folder = RunFolder(Path(start.folder)) if start.folder else None
        self.journal = Journal(self.folder.path / EVENTS if self.folder else None, start.started)
        self.tuning = tune(plan)
        self.history = History(self.journal, Truth(plan), self.tuning.window)
        self.number = {node: n for n, node in enumerate(plan.graph)}
        self.base_demand = plan.demand
        """The demand without its hot spot."""
        self.fleet = Fleet(site.zygote, self._on_notice, self._on_death)
        self.ready = False
        self.ended = False
        self.result: Result | None = None
        self._incarnations: Counter[int] = Counter()
        self._progress = asyncio.Event()
        self._held: list[tuple[int, control.Notice]] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._publishing = asyncio.Lock()
        self.journal.write(begin_event(plan, "packets"))

    @property
    def truth(self) -> Truth:
        return self.history.truth

    @property
    def plan(self) -> Plan:
        return self.truth.plan

    async def start(self, previous: "Run | None") -> None:
        site, plan, history = self.site, self.plan, self.history
        wired = asyncio.Event()

        async def network() -> None:
            if previous is None:
                self._stage("Building the network")
                await site.build(wired)
            else:
                await asyncio.gather(
                    previous.fleet.dismiss(), site.do(site.restore, previous.truth, plan)
                )
                wired.set()
            await site.do(site.connect_switches)

        async def daemons() -> None:
            await wired.wait()
            self._stage("Starting the daemons and connecting the switches")
            await asyncio.gather(self.start_daemons(range(len(plan.graph))), self.publish_world())

        await asyncio.gather(network(), daemons())
        self._start_cost = self.world.costs[plan.start]

        self._stage("Starting the service")
        site.runs += 1
        self.tell_host(control.Create(site.runs << 32, round(plan.settings.state_mb * 1e6)))
        await self.until(lambda: history.epoch, "The service did not start")
        if plan.settings.service is None:
            greeted = await self.fleet.ask_all(control.Greet(), control.Done, self.tuning.stall)
            if deaf := [node for node, n in self.number.items() if n not in greeted]:
                raise RunError(f"{len(deaf)} nodes could not reach the service, such as {deaf[0]}.")
        self._startup_s = self.journal.now()
        self._dropped = await site.do(site.network.dropped_packets)
        self.journal.write(events.Ready(machine=site.machine()))
        await self.take_readings()
        self.set_rates()
        self._spawn(self._tick())
        self.ready = True
        self._progress.set()
        if self.request.continuous and self.request.search_now:
            self.start_search()

    async def start_daemons(self, nodes: Iterable[int]) -> None:
        configs = [self._config(node) for node in nodes]
        self._incarnations.update(config.search.node for config in configs)
        await self.fleet.start(configs)

    def set_rates(self) -> None:
        """Tell each client its own rate."""
        if self.plan.settings.service is None:
            for node, share in self.plan.demand.items():
                self.fleet.send(self.number[node], control.SetRate(share * self.plan.rate))

    def tell_host(self, command: control.Command) -> None:
        self.fleet.send(self.number[self.history.host], command)

    def start_search(self) -> None:
        if not self.history.searching:
            self.history.searching = True
            self.tell_host(control.StartSearch())

    async def search(self) -> str:
        history, ended_before = self.history, self.history.searches
        self.start_search()
        await self.until(lambda: history.searches > ended_before, "The search did not finish")
        if history.search_failure is not None:
            raise RunError(history.search_failure)
        return history.host

    async def until(self, condition: Callable[[], object], failure: str) -> None:
        """Wait for a condition, for as long as the daemons go on making progress."""
        while not condition():
            if self.journal.failure is not None:
                raise self.journal.failure
            if self.ended:
                raise RunError(f"{failure}: the run has ended.")
            settings, down = self.plan.settings, self.history.host in self.truth.down
            limit = DRAIN if down else self.tuning.stall + 10 * settings.pace
            self._progress.clear()
            try:
                await asyncio.wait_for(self._progress.wait(), limit)
            except asyncio.TimeoutError:
                if down:
                    raise RunError(f"{failure}: the host is down and nobody took over.") from None
                if not settings.step:
                    raise RunError(f"{failure}: nothing happened for {limit:.0f} s.") from None

    async def change(self, **changes: Any) -> None:
        """Record a change in the truth."""
        self.history.truth = dataclasses.replace(self.truth, **changes)
        self._progress.set()
        await self.publish_world()

    async def publish_world(self) -> None:
        async with self._publishing:
            self.world = await asyncio.to_thread(self.truth.world, self.history.host)
            self.journal.write(self.world)

    async def take_readings(self) -> events.Tick:
        patience = 10 * self.tuning.tick
        answers = await self.fleet.ask_all(control.TakeReading(), control.Reading, patience)
        return self.history.readings.take(answers)

    async def finish(self) -> Result:
        if self.result is not None:
            return self.result
        self.check_live()
        history, site = self.history, self.site
        await self.until(
            lambda: history.host not in self.truth.down and not history.handing_over,
            "The run has no result",
        )
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(self.until(lambda: not history.gap_awaited, "No gap"), 2.0)
        self._stop_tasks()
        await self.fleet.ask_all(control.Drain(DRAIN), control.Done, 2 * DRAIN)
        self.journal.write(await self.take_readings())
        accounts = await self.fleet.ask_all(control.GiveAccount(), control.Account, 2 * DRAIN)
        if accounts.keys() != self.fleet.live.keys():
            history.flag("Some daemons gave no final account, so the audit leaves them out.")
        result = score(
            history,
            accounts,
            startup_s=self._startup_s,
            first_cost=self._start_cost,
            dropped=await site.do(site.network.dropped_packets) - self._dropped,
            machine=site.machine(),
        )
        if self.folder is not None:
            self.folder.save_result(result)
        self.result = result
        self.end(None)
        if self.journal.failure is not None:
            raise self.journal.failure
        return result

    def end(self, error: str | None) -> None:
        if not self.ended:
            self.ended = True
            self._stop_tasks()
            self._progress.set()
            self.journal.write(events.Finished(result=self.result, error=error))
            if self.folder is not None:
                self.folder.give_to_caller()

    def check_live(self) -> None:
        if self.ended:
            raise InputError("This run has finished. Reset the lab or start another.")

    def _config(self, node: int) -> control.DaemonConfig:
        plan, settings = self.plan, self.plan.settings
        hosts = None if plan.hosts is None else sorted(self.number[name] for name in plan.hosts)
        return control.DaemonConfig(
            search=SearchConfig(
                node=node,
                nodes=len(self.number),
                may_host=hosts is None or node in hosts,
                rules=plan.rules,
                window=self.tuning.window,
                patience=self.tuning.patience,
                continuous=self.request.continuous,
                interval=settings.interval,
                step=settings.step,
                pace=settings.pace,
            ),
            host_namespace=f"/run/netns/h{node}",
            router_namespace=f"/run/netns/r{node}",
            distance=plan.distance,
            hosts=hosts,
            standby=settings.standby,
            user_service=settings.service is not None,
            seed=settings.seed,
            incarnation=self._incarnations[node],
        )

    def _on_notice(self, node: int, notice: control.Notice) -> None:
        if isinstance(notice, control.AttachHere):
            self._spawn(self._attach(node))
            return
        self._held.append((node, notice))
        first = self._held[0][1]
        if not isinstance(first, control.Hosting) or first.reason == "start":
            self._release(None)
        elif isinstance(notice, control.Gap):
            self._release(notice.ms)
        elif notice is first:
            asyncio.get_running_loop().call_later(GAP_WAIT, self._release, None)

    def _release(self, gap_ms: float | None) -> None:
        held, self._held = self._held, []
        for node, notice in [] if self.ended else held:
            if isinstance(notice, control.Hosting):
                self.history.hosting(node, notice, gap_ms)
                if notice.reason == "takeover":
                    self._after_takeover()
            else:
                self.history.take(node, notice)
                if isinstance(notice, effects.Counted) and self.site.user_service and notice.total:
                    self._spawn(self._adopt_measured_demand(notice))
        self._progress.set()

    def _after_takeover(self) -> None:
        self._spawn(self.publish_world())
        # The search died with its host. In a continuous lab the new host starts one by itself.
        if self.history.searching and not self.request.continuous:
            self.tell_host(control.StartSearch())
        if not self.truth.down and not self.truth.links_down:
            self.history.flag("The standby took over from a live host: the machine is too busy.")

    def _on_death(self, node: int) -> None:
        name = self.history.names[node]
        self.history.readings.retire(node)
        self.history.flag(f"The daemon at {name} died.")
        self._spawn(self.change(daemons_down=self.truth.daemons_down | {name}))

    async def _attach(self, node: int) -> None:
        assert self.site.user_service is not None
        error = None
        try:
            await self.site.do(self.site.user_service.attach, node)
        except (RunError, OSError) as failure:
            error = str(failure)
            self.history.flag(f"The service could not be attached: {error}")
        self.fleet.send(node, control.Attached(error))

    async def _adopt_measured_demand(self, counted: effects.Counted) -> None:
        """A user's own service has no demand but its real traffic, so that is what is scored."""
        own = Counter(counted.load)
        for _, hop, count in counted.links:
            own[hop] -= count
        total = (+own).total()
        demand = {node: max(own[n], 0) / total for node, n in self.number.items()}
        await self.change(plan=dataclasses.replace(self.plan, demand=demand))

    async def _tick(self) -> None:
        while True:
            unwatched = self.journal.now() > UNWATCHED_AFTER
            due = time.monotonic() + UNWATCHED_TICK
            await asyncio.sleep(self.tuning.tick)
            while unwatched and not self.journal.followers and time.monotonic() < due:
                await asyncio.sleep(self.tuning.tick)
            self.journal.write(await self.take_readings())
            if self.site.user_service is not None and not self.site.user_service.running:
                self.history.flag("The user's service has exited. See its log in the run's folder.")
            if self.truth.controller_up and not self.site.controller.running:
                self.history.flag("The controller died.")
                await self.change(controller_up=False)

    def _stage(self, text: str) -> None:
        self.journal.write(events.Stage(text=text))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _stop_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
