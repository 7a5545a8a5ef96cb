"""All that a lab knows of its run, with no I/O, no clock and no tasks.

A notice, a death or an action (see ``apply_action``) goes in, with the time on the monotonic
clock. ``drain`` then gives the events to record and the effects to carry out, in order. Call
``advance`` at ``deadline``. Each input takes full effect before the next, so none can be lost.
"""

import copy
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec

from host_daemon import control
from host_daemon.search import effects as search
from testbed.record import events
from testbed.record.building import begin_event
from testbed.record.results import ProcessMove
from testbed.record.truth import GroundTruth
from testbed.record.wording import Names
from testbed.spec.plan import Plan
from testbed.spec.tuning import tune
from testbed.worker.answers import Answers
from testbed.worker.effects import Effect, GiveUpMove, MoveWorkload, PrepareWorkload, Tell
from testbed.worker.hindrances import (
    CONTROL_LOSS,
    CUT_OFF,
    FULL_LINK,
    HEAVY_LOSS,
    HEAVY_LOSS_PERCENT,
    OUTAGE,
    PAUSE,
    REROUTING,
    Hindrances,
)
from testbed.worker.link_use import LinkUse
from testbed.worker.outage import Copies, assess
from testbed.worker.readings import Readings
from testbed.worker.reroutes import Reroutes
from testbed.worker.searches import Searches
from testbed.worker.workload import Workload

GAP_WAIT = 0.05
"""How long news of a move is held back, so that it can come with the service gap."""
PULSE, LONGEST_PULSE = 0.5, 2.5
"""``on_pulse`` is due this often. After the second, the lab is taken to have stood still."""
KEPT_PROCESS_MOVES = 1000


class LabState:
    def __init__(self, plan: Plan, workload: Workload, *, continuous: bool, began: float) -> None:
        self.truth = GroundTruth(plan)
        self.revision = 0
        """Goes up whenever the true costs may have changed."""
        self.workload = workload
        self.continuous = continuous
        self.tuning = tune(plan)
        self.nodes: list[str] = list(plan.graph)
        self.number = {node: n for n, node in enumerate(self.nodes)}
        self.base_demand = plan.demand
        """The demand without its hot spot."""
        self.readings = Readings(self.nodes)
        self.searches = Searches(self.nodes)
        self.answers = Answers(self.tuning.timeout_s)
        self.hindrances = Hindrances()
        self.health = events.Health(served=1.0 if workload.rates(plan) else None)
        self.flags: dict[str, None] = {}
        self.warnings: dict[str, None] = {}
        self.link_use = LinkUse(self.nodes)
        self.silent_links: set[tuple[str, str]] = set()
        self.reroutes = Reroutes(began)
        self.single_paths: list[list[int]] | None = None
        """As last read from the routers, under OSPF."""

        self.path = [plan.start]
        self.epoch = 0
        self.standby: str | None = None
        self.standby_died = False
        self.handing_over = False
        self.moving_to: str | None = None
        """Where the user wants the service, until it is there or ``move_failure`` says why not."""
        self.move_failure: str | None = None
        self.max_gap_ms = 0.0
        self.process_moves: deque[ProcessMove] = deque(maxlen=KEPT_PROCESS_MOVES)
        self.image_bytes = 0
        self.gap_awaited = False
        self.deadline = math.inf

        self._began = began
        self._name = Names(begin_event(plan, "packets").nodes)
        self._pulse_at = math.inf
        self._out: list[events.Event | Effect] = []
        self._held: list[tuple[int, control.Notice]] = []
        self._pause_ms: float | None = None
        self._move_asked = False
        self._host_died = False
        self._actions_under_way = 0
        self._recently_down = frozenset[str]()
        """Those that are down, or were when an action that is still under way began."""

    @property
    def plan(self) -> Plan:
        return self.truth.plan

    @property
    def host(self) -> str:
        return self.path[-1]

    @property
    def has_output(self) -> bool:
        return bool(self._out)

    @property
    def acting(self) -> bool:
        return bool(self._actions_under_way)

    def drain(self) -> list[events.Event | Effect]:
        out, self._out = self._out, []
        return out

    # What happens to the lab.

    def on_notice(self, node: int, notice: control.Notice, now: float) -> None:
        self._notice_pause(now)
        if isinstance(notice, control.AttachHere):
            self.emit(MoveWorkload(node))
        elif isinstance(notice, control.PrepareMove):
            self.emit(PrepareWorkload(node, notice.target))
        elif self._held or (isinstance(notice, control.Hosting) and notice.reason != "start"):
            self._held.append((node, notice))
            self.deadline = min(self.deadline, now + GAP_WAIT)
            if isinstance(notice, control.Gap):
                self._release(notice.ms, now)
        else:
            self._take(node, notice, None, now)
            self._pursue_move()

    def on_process_move(self, move: ProcessMove) -> None:
        """It comes before the daemons' news of the same move."""
        self.process_moves.append(move)
        self.image_bytes += move.bytes
        self.max_gap_ms = max(self.max_gap_ms, move.pause_ms)
        self._pause_ms = move.pause_ms if move.error is None else None
        self.emit(events.Carried(move=move))

    def on_death(self, node: int) -> None:
        """A daemon that nobody killed has ended."""
        if self.nodes[node] not in self.truth.down:
            self.flag(f"The daemon at {self.nodes[node]} died.")
            self.change(daemons_down=self.truth.daemons_down | {self.nodes[node]})

    def on_controller_death(self) -> None:
        if self.truth.controller_up:
            self.flag("The controller died.")
            self.change(controller_up=False)

    def on_readings(self, readings: Mapping[int, control.Reading]) -> events.Tick:
        down = self.truth.down
        live = {n: reading for n, reading in readings.items() if self.nodes[n] not in down}
        unserved, held_up = set(self.health.unserved), set()
        for number, reading in live.items():
            node = self.nodes[number]
            self._notice_pause(reading.at)
            if node in unserved:
                cause = CUT_OFF if self.health.serving else OUTAGE
                self.hindrances.note(cause, reading.at, node)
                self.searches.hindrance = self._hindrance(reading.at)
            if self.hindrances.at(reading.at, node):
                held_up.add(number)
            self.answers.take(node, reading.client, reading.at, self._hindrance(reading.at, node))
        self._review_health()
        return self.readings.take(live, held_up)

    def on_pulse(self, now: float, unsaved: str | None = None) -> None:
        """``unsaved`` is why events cannot be written."""
        self._notice_pause(now)
        self._pulse_at = now
        self._set_health(msgspec.structs.replace(self.health, unsaved=unsaved))

    def stop_pulse(self) -> None:
        self._pulse_at = math.inf

    def advance(self, now: float) -> None:
        if now >= self.deadline:
            self._release(None, now)

    # What is done to it.

    def emit(self, *outputs: events.Event | Effect) -> None:
        self._out += outputs

    def flag(self, text: str) -> None:
        """Note, once, a reason not to trust the run's figures."""
        if text not in self.flags:
            self.flags[text] = None
            self.emit(events.Note(text=text))

    def warn(self, text: str) -> None:
        """Note, once, what the user should know, though the figures stand."""
        if text not in self.warnings:
            self.warnings[text] = None
            self.emit(events.Note(text=text))

    def change(self, **truth: Any) -> None:
        before, self.truth = self.truth, replace(self.truth, **truth)
        self.revision += 1
        for node in self.truth.down - before.down:
            self.readings.retire(self.number[node])
            self.answers.retire(node)
            self._give_up_move(self.number[node], f"{self._name(node)} went down")
        self.standby_died |= self.standby in self.truth.down
        if self.host in self.truth.down:
            self._host_died = True
            self.readings.moving()
        self._recently_down |= self.truth.down
        self.searches.disturb(self._recently_down)
        if self.truth.control_loss:
            self.searches.hindrance = self.searches.hindrance or CONTROL_LOSS
        self._review_health()

    def begin_action(self) -> None:
        """The truth changes at once. The lab lags behind it until ``end_action``."""
        self._actions_under_way += 1

    def end_action(self) -> None:
        self._actions_under_way -= 1
        if not self._actions_under_way:
            self._recently_down = self.truth.down

    def tell_host(self, command: control.Command) -> None:
        self.emit(Tell(self.number[self.host], command))

    def set_rates(self) -> None:
        """Tell each client its own rate."""
        for node, rate in self.workload.rates(self.plan).items():
            self.emit(Tell(self.number[node], control.SetRate(rate)))

    def start_search(self) -> None:
        if not self.searches.under_way:
            self.searches.under_way = True
            self.tell_host(control.StartSearch())

    def reconsider(self) -> None:
        """Something has changed that no daemon would notice."""
        if self.continuous:
            self.tell_host(control.StartSearch())

    def move(self, node: str | None) -> None:
        """Hand over to ``node`` as soon as no other hand-over is under way. ``None`` gives up."""
        self.moving_to, self.move_failure, self._move_asked = node, None, False
        self._pursue_move()

    def _review_health(self) -> None:
        copies = Copies(self.host, self.standby, self._host_died, self.standby_died)
        answered = None if self.health.served is None else self.answers.shares()
        health = assess(self.truth, copies, answered, self._name)
        self._set_health(msgspec.structs.replace(health, unsaved=self.health.unsaved))

    def _set_health(self, health: events.Health) -> None:
        if health != self.health:
            self.health = health
            self.emit(copy.copy(health))  # which gets its time when it is written

    def _notice_pause(self, now: float) -> None:
        if now - self._pulse_at > LONGEST_PULSE:
            self._pulse_at = now
            self.hindrances.note(PAUSE, now)
            self.searches.hindrance = PAUSE
            self.flag("The lab stood still for seconds: the machine was suspended, or swamped.")

    def _hindrance(self, now: float, node: str | None = None) -> str | None:
        """What has lately been in the way of this node's requests, or of any node's."""
        if cause := self.hindrances.at(now, node):
            return cause
        if self.truth.control_loss:
            return CONTROL_LOSS
        if self.link_use.any_full:
            return FULL_LINK
        return HEAVY_LOSS if self.tuning.worst_loss >= HEAVY_LOSS_PERCENT else None

    def _set_standby(self, node: int | None) -> None:
        self.standby = None if node is None else self.nodes[node]
        self.standby_died = self.standby in self.truth.down

    def _give_up_move(self, node: int, why: str) -> None:
        if not self.workload.in_daemons:
            self.emit(GiveUpMove(node, why))

    def _pursue_move(self) -> None:
        if self.moving_to is None or self.handing_over:
            return
        if self.moving_to == self.host:
            self.moving_to = None
        else:
            self._move_asked = True
            self._begin_handover(None)
            self.tell_host(control.MoveTo(self.number[self.moving_to]))

    def _begin_handover(self, now: float | None) -> None:
        self.handing_over = True
        self.readings.moving(now)

    def _release(self, gap_ms: float | None, now: float) -> None:
        held, self._held, self.deadline = self._held, [], math.inf
        for node, notice in held:
            self._take(node, notice, gap_ms, now)
        self._pursue_move()

    def _take(self, node: int, notice: control.Notice, gap_ms: float | None, now: float) -> None:
        name = self.nodes[node]
        match notice:
            case control.Fault():
                self.flag(f"The daemon at {name} hit an error: {notice.text}")
            case control.Progress():
                at = round(notice.at - self._began, 6)
                self.emit(events.Handover(node=name, step=notice.step, at=at))
            case control.Gap():
                self.max_gap_ms = max(self.max_gap_ms, notice.ms)
                self.gap_awaited = False
            case control.Hosting() if notice.epoch >= self.epoch:
                self._hosting(name, notice, gap_ms, now)
            case _ if name != self.host:
                pass  # a former host that is cut off may still be talking
            case control.StandbyIs():
                self._set_standby(notice.node)
                self.emit(events.Placed(host=name, standby=self.standby, reason="standby"))
                self._review_health()
            case control.HandoverFailed(busy=False):
                self._give_up_move(node, notice.why)
                self.handing_over = False
                self.readings.steady(now, moved=False)
                if self.moving_to is not None and self._move_asked:
                    self.moving_to, self.move_failure = None, notice.why
            case search.Entered() | search.Counted() | search.Chose() | search.Ended():
                self._on_search_news(notice, now)

    def _hosting(
        self, node: str, notice: control.Hosting, gap_ms: float | None, now: float
    ) -> None:
        if self._pause_ms is not None:
            gap_ms, self._pause_ms = self._pause_ms, None
        self.epoch = notice.epoch
        self._set_standby(notice.standby)
        self.handing_over = False
        if notice.reason != "start":
            self.path.append(node)
            self.gap_awaited = gap_ms is None
            self.readings.steady(now, moved=True)
        self.emit(
            events.Placed(host=node, standby=self.standby, reason=notice.reason, gap_ms=gap_ms)
        )
        if notice.reason == "takeover":
            self.revision += 1
            # The search died with its host. In a continuous lab the new host starts one itself.
            if self.searches.under_way and not self.continuous:
                self.tell_host(control.StartSearch())
            cut_off = self.truth.unusable_links or self.hindrances.at(now) == REROUTING
            if not (self._host_died or self.truth.down or cut_off):
                why = self._hindrance(now) or "it hung, or the machine is too busy"
                self.flag(f"The standby took over from a live host: {why}.")
        self._host_died = node in self.truth.down
        self._review_health()

    def _on_search_news(self, news: search.News, now: float) -> None:
        due = 0.0
        if isinstance(news, search.Counted):
            due = sum(self.workload.rates(self.plan).values()) * self.tuning.window
        elif isinstance(news, search.Entered) and news.phase == "handover":
            self._begin_handover(now)
        elif isinstance(news, search.Entered) and news.phase == "advertise":
            self.searches.begin_round(now, self._hindrance(now))
            if self._actions_under_way or self._recently_down or self.truth.unusable_links:
                self.searches.disturb(self._recently_down)
        for event in self.searches.take(news, self.host, self.truth, due, now):
            self.flag(event.text) if isinstance(event, events.Note) else self.emit(event)
        if isinstance(news, search.Counted) and (demand := self.workload.demand(news, self.nodes)):
            self.change(plan=self.plan.with_demand(demand))
