"""All that a lab knows of its run, with no I/O, no clock and no tasks.

A notice, a death or an action (see ``apply_action``) goes in, with the time on the monotonic
clock. ``drain`` then gives the events to record and the effects to carry out, in order. Call
``advance`` at ``deadline``. Each input takes full effect before the next, so none can be lost.

What belongs to one service is in its ``ServiceState``. Others read a state's attributes, and
change them only through its methods.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from host_daemon import control
from host_daemon.search.config import Clock
from testbed.record import events
from testbed.record.building import begin_event
from testbed.record.truth import GroundTruth
from testbed.record.wording import Names
from testbed.spec.plan import Plan
from testbed.spec.services import ServicePlan
from testbed.spec.tuning import step_length, tune
from testbed.worker import impairments
from testbed.worker.effects import Effect, GiveUpMove, MoveWorkload, PrepareWorkload, Tell
from testbed.worker.flags import Flags
from testbed.worker.link_use import Counters, LinkUse
from testbed.worker.readings import Meters
from testbed.worker.reroutes import Reroutes
from testbed.worker.service_state import ServiceState
from testbed.worker.settling import Settling
from testbed.worker.workload import Workload

PULSE, LONGEST_PULSE = 0.5, 2.5
"""``on_pulse`` is due this often. After the second, the lab is taken to have stood still."""
LONGEST_STAGGER = 0.5
"""Seconds between the starts of two services' searches."""


class LabState:
    def __init__(self, plan: Plan, workload: Workload, *, continuous: bool, began: float) -> None:
        self.truth = GroundTruth(plan)
        self.revision = 0
        """Goes up whenever the true costs may have changed."""
        self.workload = workload
        self.continuous = continuous
        self.began = began
        self.tuning = tune(plan)
        timed = continuous and plan.timeline is None
        self.clock = Clock(began, step_length(plan)) if timed else None
        """With a trace, it starts when that does."""
        self.trace_step: int | None = None
        """While the trace plays."""
        self.nodes: list[str] = list(plan.graph)
        self.number = {node: n for n, node in enumerate(self.nodes)}
        self.name = Names(begin_event(plan, "packets").nodes)
        self.flags = Flags()
        self.warnings: dict[str, None] = {}
        self.link_use = LinkUse(self.nodes)
        self.meters = Meters(self.nodes)
        self.settling = Settling(len(plan.services), scarce_slots=plan.rules.slots is not None)
        self.reroutes = Reroutes(began)
        self.recently_down = frozenset[str]()
        """Those that are down, or were when an action that is still under way began."""
        self.services = [ServiceState(self, number) for number in range(len(plan.services))]
        self._silent_links: set[tuple[str, str]] = set()
        self._unplugged: Sequence[str] = ()
        self._blocked_by_app = False
        self._pulse_at = math.inf
        self._out: list[events.Event | Effect] = []
        self._actions_under_way = 0

    @property
    def plan(self) -> Plan:
        return self.truth.plan

    @property
    def deadline(self) -> float:
        return min(service.deadline for service in self.services)

    @property
    def has_output(self) -> bool:
        return bool(self._out)

    @property
    def acting(self) -> bool:
        return bool(self._actions_under_way)

    def total(self, counter: str) -> int:
        """Of all clients."""
        return sum(service.readings.total(counter) for service in self.services)

    def impairment(self) -> str | None:
        """What is in the way of all requests at the moment, if anything."""
        if self.truth.control_loss:
            return impairments.CONTROL_LOSS
        if self._unplugged:
            return impairments.UNPLUGGED
        if self._blocked_by_app and any(each.health.outage for each in self.services):
            return impairments.BLOCKED
        if self.link_use.any_full:
            return impairments.FULL_LINK
        lossy = self.tuning.worst_loss >= impairments.HEAVY_LOSS_PERCENT
        return impairments.HEAVY_LOSS if lossy else None

    def drain(self) -> list[events.Event | Effect]:
        out, self._out = self._out, []
        return out

    # What happens to the lab.

    def on_notice(self, node: int, notice: control.Notice, now: float) -> None:
        self._notice_pause(now)
        match notice:
            case control.AttachHere():
                self.emit(MoveWorkload(node))
            case control.PrepareMove():
                self.emit(PrepareWorkload(node, notice.target))
            case control.Fault():
                self.flag(f"The daemon at {self.nodes[node]} hit an error: {notice.text}")
            case control.Done() | control.Reading() | control.Account():
                pass  # An answer goes to whoever asked.
            case _:
                self.services[notice.service].on_notice(node, notice, now)
                self.review_settling(now)

    def on_death(self, node: int) -> None:
        """A daemon that nobody killed has ended."""
        if self.nodes[node] not in self.truth.down:
            self.flag(f"The daemon at {self.nodes[node]} died.")
            self.change(daemons_down=self.truth.daemons_down | {self.nodes[node]})

    def on_controller_death(self) -> None:
        if self.truth.controller_up:
            self.flag("The controller died.")
            self.change(controller_up=False)

    def on_unplugged(self, links: Sequence[str]) -> None:
        """The links to switches that are down now."""
        self._unplugged = links
        for link in links:
            self.flag(f"The link {link} was taken down by hand, which the costs do not allow for.")

    def on_blocked_by_app(self) -> None:
        self._blocked_by_app = True

    def on_readings(
        self, readings: Mapping[int, control.Reading], links: Counters | None = None
    ) -> events.Tick:
        usage = self.link_use.take(links or {}, self.plan.graph)
        down = self.truth.down
        live = {n: reading for n, reading in readings.items() if self.nodes[n] not in down}
        for reading in live.values():
            self._notice_pause(reading.at)
        for service in self.services:
            service.on_readings(live)
        tick = self.meters.take(live, *map(self.total, ("sent", "answered", "retries")))
        tick.usage = usage
        return tick

    def on_pulse(self, now: float, unsaved: str | None = None) -> None:
        """``unsaved`` is why events cannot be written."""
        self._notice_pause(now)
        self._pulse_at = now
        self.services[0].on_unsaved(unsaved)

    def stop_pulse(self) -> None:
        self._pulse_at = math.inf

    def advance(self, now: float) -> None:
        for service in self.services:
            service.advance(now)
        self.review_settling(now)

    # What is done to it.

    def emit(self, *outputs: events.Event | Effect) -> None:
        self._out += outputs

    def flag(self, text: str, service: str | None = None) -> None:
        """Note, once, a reason not to trust the figures of the run, or of one service."""
        if new := self.flags.add(text, service):
            self.emit(events.Note(text=new))

    def warn(self, text: str) -> None:
        """Note, once, what the user should know, though the figures stand."""
        if text not in self.warnings:
            self.warnings[text] = None
            self.emit(events.Note(text=text))

    def change(self, **truth: Any) -> None:
        before, self.truth = self.truth, replace(self.truth, **truth)
        self.revision += 1
        if self.plan.graph is not before.plan.graph:
            self.tuning = replace(tune(self.plan), window=self.tuning.window)
        newly_down = self.truth.down - before.down
        for node in newly_down:
            self.meters.retire(self.number[node])
            self.emit(GiveUpMove(self.number[node], f"{self.name(node)} went down"))
        self.recently_down |= self.truth.down
        for service in self.services:
            service.on_change(newly_down)

    def set_link(self, a: str, b: str, *, up: bool, silent: bool) -> bool:
        """Returns whether the change is one that no interface shows."""
        down, unseen = self.truth.links_down, silent or (a, b) in self._silent_links
        self.change(links_down=down - {(a, b)} if up else down | {(a, b)})
        (self._silent_links.add if silent else self._silent_links.discard)((a, b))
        return unseen

    def begin_action(self) -> None:
        """The truth changes at once. The lab lags behind it until ``end_action``."""
        self._actions_under_way += 1

    def end_action(self) -> None:
        self._actions_under_way -= 1
        if not self._actions_under_way:
            self.recently_down = self.truth.down

    def set_demands(self, changed: Mapping[int, ServicePlan], *, hot_spot: bool = False) -> None:
        """A hot spot lasts only until the next one."""
        services = tuple(changed.get(k, each) for k, each in enumerate(self.plan.services))
        self.change(plan=replace(self.plan, services=services))
        for number, plan in changed.items():
            if not hot_spot:
                self.services[number].keep_demand(plan)
            self.services[number].set_rates()

    def set_rates(self) -> None:
        for service in self.services:
            service.set_rates()

    def start_searches(self, services: Iterable[ServiceState]) -> None:
        """Of those that are not searching already."""
        self._prompt([each for each in services if each.searches.begin()])

    def start_clock(self, now: float) -> None:
        self.clock = Clock(now, step_length(self.plan))
        self.configure()

    def set_step(self, step: int | None) -> None:
        """``None`` ends the trace. Each service then keeps the last demand that it had."""
        plan, timeline = self.plan, self.plan.timeline
        assert timeline is not None
        demands = timeline.closing(self.trace_step) if step is None else timeline.at(step)
        self.trace_step = step
        self.change(plan=plan.with_demands(demands))
        for service, before in zip(self.services, plan.services, strict=True):
            service.on_step(before)

    def configure(self) -> None:
        """Tell the daemons of those of their options that can change."""
        plan, tuning = self.plan, self.tuning
        command = control.Configure(
            plan.rules,
            plan.settings.step,
            tuning.timeout_s,
            tuning.resend_s,
            tuning.links,
            self.clock,
        )
        self.emit(*(Tell(node, command) for node in self.number.values()))

    def reconsider(self) -> None:
        """Something has changed that no daemon would notice."""
        self._prompt(self.services if self.continuous else [])

    def _prompt(self, services: Sequence[ServiceState]) -> None:
        """Spread over a window, or all would ping, copy their state and ask the app at once."""
        for turn, service in enumerate(services):
            apart = min(self.tuning.window / len(services), LONGEST_STAGGER)
            service.start_search(0.0 if self.plan.settings.step else turn * apart)

    def review_settling(self, now: float) -> None:
        self.settling.take(now, busy=any(service.busy for service in self.services))

    def _notice_pause(self, now: float) -> None:
        if now - self._pulse_at > LONGEST_PULSE:
            self._pulse_at = now
            for service in self.services:
                service.on_impairment(impairments.PAUSE, now)
            self.flag("The lab stood still for seconds: the machine was suspended, or swamped.")
