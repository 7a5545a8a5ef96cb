"""All that a lab knows of one service: its place, its searches, its clients and its health."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import msgspec

from host_daemon import control
from host_daemon.search import effects as search
from testbed.record import events
from testbed.record.building import first_phase, stored_name
from testbed.record.results import ProcessMove
from testbed.record.truth import GroundTruth
from testbed.record.wording import Names
from testbed.spec.services import ServicePlan
from testbed.spec.tuning import Tuning
from testbed.worker.answers import Answers
from testbed.worker.effects import Effect, GiveUpMove, PromptLater, Tell
from testbed.worker.impairments import CONTROL_LOSS, CUT_OFF, OUTAGE, REROUTING, Impairments
from testbed.worker.outage import assess
from testbed.worker.placement import ARRIVED, Placement
from testbed.worker.readings import Readings
from testbed.worker.searches import Searches
from testbed.worker.settling import Settling
from testbed.worker.workload import Workload

GAP_WAIT = 0.05
"""How long news of a move is held back, so that it can come with the service gap."""
KEPT_PROCESS_MOVES = 1000


class Lab(Protocol):
    """What the services share. ``LabState`` says what each is."""

    truth: GroundTruth
    tuning: Tuning
    workload: Workload
    continuous: bool
    nodes: list[str]
    number: dict[str, int]
    name: Names
    began: float
    settling: Settling
    recently_down: frozenset[str]

    @property
    def acting(self) -> bool: ...

    def impairment(self) -> str | None: ...

    def emit(self, *outputs: events.Event | Effect) -> None: ...

    def flag(self, text: str, service: str | None = None) -> None: ...

    def change(self, **truth: Any) -> None: ...

    def set_demands(self, changed: Mapping[int, ServicePlan]) -> None: ...


class ServiceState:
    def __init__(self, lab: Lab, number: int) -> None:
        self._lab, self.number = lab, number
        self.plan = lab.truth.plan.services[number]
        """With the demand as it was last set, and without its hot spot."""
        self.stored_name = stored_name(lab.truth.plan, number)
        self.title = f"The service {self.plan.name}" if self.stored_name else "The service"
        self.placement = Placement(self.plan.start)
        self.readings = Readings(self.plan.share)
        self.searches = Searches(lab.nodes, [each.name for each in lab.truth.plan.services])
        self.answers = Answers()
        self.health = events.Health(served=1.0 if lab.workload.can.drive_clients else None)
        self.max_gap_ms = self.paused_ms = 0.0
        self.process_moves: deque[ProcessMove] = deque(maxlen=KEPT_PROCESS_MOVES)
        self.image_bytes = 0
        self.deadline = math.inf
        self._impairments = Impairments()
        self._prompt_due = False
        self._held: list[tuple[int, control.Notice]] = []
        self._pause_ms: float | None = None

    @property
    def host(self) -> str:
        return self.placement.host

    @property
    def busy(self) -> bool:
        return self._prompt_due or self.searches.under_way or self.placement.handing_over

    @property
    def truth(self) -> GroundTruth:
        """With a plan of this service alone."""
        return replace(self._lab.truth, plan=self._lab.truth.plan.only(self.number))

    # What happens to the service.

    def on_notice(self, node: int, notice: control.Notice, now: float) -> None:
        placement = self.placement
        match notice:
            case control.Hosting(reason="move" | "takeover") if notice.epoch >= placement.epoch:
                placement.go("arrived")
        self._held.append((node, notice))
        if isinstance(notice, control.Gap):
            self._release(notice.ms, now)
        elif placement.stage is ARRIVED:
            self.deadline = min(self.deadline, now + GAP_WAIT)
        else:
            self._release(None, now)

    def advance(self, now: float) -> None:
        if now >= self.deadline:
            self._release(None, now)

    def on_process_move(self, move: ProcessMove) -> None:
        """It comes before the daemons' news of the same move."""
        self.process_moves.append(move)
        self.image_bytes += move.bytes
        self.max_gap_ms = max(self.max_gap_ms, move.pause_ms)
        self._pause_ms = move.pause_ms if move.error is None else None
        self._lab.emit(events.Migrated(move=move))

    def on_readings(self, readings: Mapping[int, control.Reading]) -> None:
        unserved, for_all = set(self.health.unserved), self._lab.impairment()
        for number, reading in readings.items():
            node, at = self._lab.nodes[number], reading.at
            if node in unserved:
                self._impairments.note(CUT_OFF if self.health.serving else OUTAGE, at, node)
                self.searches.impair(self._impairment(at))
            own, cause = reading.services[self.number], self._impairments.at(at, node)
            self.readings.take(number, at, own, held_up=cause is not None)
            self.answers.take(node, own.client, at, cause or for_all, self._lab.tuning.timeout_s)
        self._review_health()

    def on_change(self, newly_down: frozenset[str]) -> None:
        """The lab's truth has changed."""
        lab = self._lab
        for node in newly_down:
            self.readings.retire(lab.number[node])
            self.answers.retire(node)
        self.placement.lose(lab.truth.down)
        if self.host in lab.truth.down:
            self.readings.moving()
        self.searches.disturb(lab.recently_down)
        if lab.truth.control_loss:
            self.searches.impair(self.searches.impairment or CONTROL_LOSS)
        self._review_health()

    def on_impairment(self, cause: str, now: float) -> None:
        """It is in the way of every node's requests."""
        self._impairments.note(cause, now)
        self.searches.impair(cause)

    def on_unsaved(self, why: str | None) -> None:
        self._set_health(msgspec.structs.replace(self.health, unsaved=why))

    # What is done to it.

    def set_demand(self, demand: dict[str, float]) -> None:
        """To change several services' at once, use ``LabState.set_demands``."""
        self._lab.set_demands({self.number: replace(self.plan, demand=demand)})

    def keep_demand(self, plan: ServicePlan) -> None:
        self.plan = plan

    def on_step(self, before: ServicePlan) -> None:
        """The trace has gone on. Only the clients whose rate has changed are told."""
        lab = self._lab
        now = self.plan = lab.truth.plan.services[self.number]
        for node, rate in self._rates().items():
            if now.share * now.demand[node] != before.share * before.demand[node]:
                self.searches.demand_moved()
                lab.emit(Tell(lab.number[node], control.SetRate(rate, service=self.number)))

    def set_rates(self) -> None:
        """Tell each client its own rate."""
        for node, rate in self._rates().items():
            self._lab.emit(Tell(self._lab.number[node], control.SetRate(rate, service=self.number)))

    def tell_host(self, command: control.ServiceCommand) -> None:
        command = msgspec.structs.replace(command, service=self.number)
        self._lab.emit(Tell(self._lab.number[self.host], command))

    def start_search(self, after: float) -> None:
        """Its host hears of it after this many seconds."""
        self._prompt_due = True
        self._lab.emit(PromptLater(self.number, after)) if after else self.prompt()

    def prompt(self) -> None:
        """Unless a search has begun since one was asked for."""
        if self._prompt_due:
            self._prompt_due = False
            self.tell_host(control.StartSearch())

    def move(self, node: str | None) -> None:
        """Hand over to ``node`` as soon as no other hand-over is under way. ``None`` gives up."""
        self.placement.want(node)
        self._pursue_move()

    def _record(self, event: events.AboutService) -> None:
        """A copy, since an event gets its time when it is written."""
        self._lab.emit(msgspec.structs.replace(event, service=self.stored_name))

    def _flag(self, text: str) -> None:
        self._lab.flag(text, self.stored_name or None)

    def _rates(self) -> Mapping[str, float]:
        if not self._lab.workload.can.drive_clients:
            return {}
        plan = self._lab.truth.plan
        service = plan.services[self.number]
        return {node: share * service.share * plan.rate for node, share in service.demand.items()}

    def _review_health(self) -> None:
        answered = None if self.health.served is None else self.answers.shares()
        health = assess(self.truth, self.placement, answered, self._lab.name)
        self._set_health(msgspec.structs.replace(health, unsaved=self.health.unsaved))

    def _set_health(self, health: events.Health) -> None:
        if health != self.health:
            self.health = health
            self._record(health)

    def _impairment(self, now: float, node: str | None = None) -> str | None:
        """What has lately been in the way of this node's requests, or of any node's."""
        return self._impairments.at(now, node) or self._lab.impairment()

    def _set_standby(self, node: int | None) -> None:
        lab = self._lab
        self.placement.stand_by(None if node is None else lab.nodes[node], lab.truth.down)

    def _pursue_move(self) -> None:
        if (target := self.placement.ask()) is not None:
            self.readings.moving()
            self.tell_host(control.MoveTo(self._lab.number[target]))

    def _release(self, gap_ms: float | None, now: float) -> None:
        held, self._held, self.deadline = self._held, [], math.inf
        for node, notice in held:
            self._take(node, notice, gap_ms, now)
        self._pursue_move()

    def _take(self, node: int, notice: control.Notice, gap_ms: float | None, now: float) -> None:
        lab, placement = self._lab, self.placement
        name = lab.nodes[node]
        match notice:
            case control.Progress():
                at = round(notice.at - lab.began, 6)
                self._record(events.Handover(node=name, step=notice.step, at=at))
            case control.Gap():
                self.max_gap_ms = max(self.max_gap_ms, notice.ms)
                self.paused_ms += notice.ms
                placement.go("timed")
            case control.Hosting() if notice.epoch >= placement.epoch:
                self._hosting(name, notice, gap_ms, now)
            case _ if name != self.host:
                pass  # a former host that is cut off may still be talking
            case control.StandbyIs():
                self._set_standby(notice.node)
                self._record(events.Placed(host=name, standby=placement.standby, reason="standby"))
                self._review_health()
            case control.HandoverFailed(busy=False):
                lab.emit(GiveUpMove(node, notice.why))
                placement.fail(notice.why)
                self.readings.steady(now, moved=False)
            case search.Entered() | search.Counted() | search.Chose() | search.Ended():
                self._on_search_news(notice, now)

    def _hosting(
        self, node: str, notice: control.Hosting, gap_ms: float | None, now: float
    ) -> None:
        lab, placement, moved = self._lab, self.placement, notice.reason != "start"
        if self._pause_ms is not None:
            gap_ms, self._pause_ms = self._pause_ms, None
        host_died, down = placement.host_died, lab.truth.down
        timed = not moved or gap_ms is not None
        placement.place(node if moved else None, notice.epoch, timed=timed, down=down)
        self._set_standby(notice.standby)
        if moved:
            self.readings.steady(now, moved=True)
        standby = placement.standby
        self._record(events.Placed(host=node, standby=standby, reason=notice.reason, gap_ms=gap_ms))
        if notice.reason == "takeover":
            lab.change()  # The true costs are those of the nodes that can reach the host.
            # The search died with its host. In a continuous lab the new host starts one itself.
            if self.searches.under_way and not lab.continuous:
                self.tell_host(control.StartSearch())
            cut_off = lab.truth.unusable_links or self._impairments.at(now) == REROUTING
            if not (host_died or down or cut_off):
                why = self._impairment(now) or "it hung, or the machine is too busy"
                self._flag(f"The standby took over from a live host: {why}.")
        self._review_health()

    def _on_search_news(self, news: search.News, now: float) -> None:
        lab, due = self._lab, 0.0
        if isinstance(news, search.Counted):
            due = sum(self._rates().values()) * (news.window or lab.tuning.window)
        elif isinstance(news, search.Entered) and news.phase == "handover":
            self.placement.go("begun")
            self.readings.moving(now)
        elif isinstance(news, search.Entered) and news.phase == first_phase(self.truth.plan.rules):
            self._prompt_due &= news.round > 1
            lab.settling.begin_round(now)
            self.searches.begin_round(self._impairment(now))
            if lab.acting or lab.recently_down or lab.truth.unusable_links:
                self.searches.disturb(lab.recently_down)
        elif isinstance(news, search.Ended):
            lab.settling.end_search(self.number, now)
        for event in self.searches.take(news, self.host, self.truth, due):
            self._flag(event.text) if isinstance(event, events.Note) else self._record(event)
        if isinstance(news, search.Counted) and (demand := lab.workload.demand(news, lab.nodes)):
            self.set_demand(demand)
