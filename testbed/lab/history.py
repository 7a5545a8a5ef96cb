"""What the daemons say of a run, turned into events and kept for its result."""

import time
from collections import deque
from collections.abc import Sequence

from host_daemon import control
from host_daemon.search import effects
from testbed import events
from testbed.lab.journal import Journal
from testbed.lab.readings import Readings
from testbed.lab.truth import Truth
from testbed.results import Round

KEPT_ROUNDS = 200
"""A result has this many of the last rounds. The events have them all."""
WINDOW_TOLERANCE = 0.1


class History:
    def __init__(self, journal: Journal, truth: Truth, window: float) -> None:
        self.journal = journal
        self.truth = truth
        self._window = window
        self.names: list[str] = list(truth.plan.graph)
        self.readings = Readings(self.names)
        self.path = [truth.plan.start]
        self.epoch = 0
        self.standby: str | None = None
        self.rounds: deque[tuple[Round, Truth]] = deque(maxlen=KEPT_ROUNDS)
        self.round_count = 0
        self.searches = 0
        self.searching = False
        self.handing_over = False
        self.handover_failure: control.HandoverFailed | None = None
        self.search_failure: str | None = None
        self.settle_s = 0.0
        self.max_gap_ms = 0.0
        self.gap_awaited = False
        self.flags: dict[str, None] = {}
        self._first_round_at: float | None = None
        self._round: Round | None = None
        self._round_truth = truth

    @property
    def host(self) -> str:
        return self.path[-1]

    def flag(self, text: str) -> None:
        """Note, once, a reason not to trust the run's figures."""
        if text not in self.flags:
            self.flags[text] = None
            self.journal.write(events.Note(text=text))

    def hosting(self, node: int, notice: control.Hosting, gap_ms: float | None) -> None:
        if notice.epoch < self.epoch:
            return
        self.epoch = notice.epoch
        self.standby = self._name(notice.standby)
        self.handing_over = False
        if notice.reason != "start":
            self.path.append(self.names[node])
            self.gap_awaited = gap_ms is None
            self.readings.steady(time.monotonic(), moved=True)
        self.journal.write(
            events.Placed(host=self.host, standby=self.standby, reason=notice.reason, gap_ms=gap_ms)
        )

    def take(self, node: int, notice: control.Notice) -> None:
        if isinstance(notice, control.Fault):
            self.flag(f"The daemon at {self.names[node]} hit an error: {notice.text}")
        elif isinstance(notice, control.Gap):
            self.max_gap_ms = max(self.max_gap_ms, notice.ms)
            self.gap_awaited = False
        elif self.names[node] == self.host:  # a former host that is cut off may still be talking
            self._from_host(notice)

    def begin_handover(self) -> None:
        self.handing_over = True
        self.handover_failure = None
        self.readings.moving()

    def _from_host(self, notice: control.Notice) -> None:
        match notice:
            case control.StandbyIs():
                self.standby = self._name(notice.node)
                placed = events.Placed(host=self.host, standby=self.standby, reason="standby")
                self.journal.write(placed)
            case control.HandoverFailed():
                self.handover_failure = notice
                if not notice.busy:
                    self.handing_over = False
                    self.readings.steady(time.monotonic(), moved=False)
            case effects.Entered():
                self._entered(notice)
            case effects.Counted():
                self._counted(notice)
            case effects.Chose():
                self._chose(notice)
            case effects.Ended():
                self._ended(notice)

    def _entered(self, news: effects.Entered) -> None:
        self.searching = True
        if news.phase == "advertise":
            self._round_truth = self.truth
            if self._first_round_at is None:
                self._first_round_at = self.journal.now()
        elif news.phase == "handover":
            self.begin_handover()
        phase = events.Phase(
            search=self.searches + 1,
            round=news.round,
            host=self.host,
            phase=news.phase,
            nodes=self._named(news.nodes),
        )
        self.journal.write(phase)

    def _counted(self, news: effects.Counted) -> None:
        names, total, truth = self.names, news.total, self.truth
        self._check_silence(news.silent, "report")
        if not news.balanced:
            self.flag("A round's reports did not add up: requests were dropped on their way.")
        whole = not (truth.down or truth.links_down) and truth is self._round_truth
        expected = truth.plan.rate * self._window
        if (
            whole
            and truth.plan.settings.service is None
            and abs(total - expected) > WINDOW_TOLERANCE * expected + len(names) ** 0.5 * 2
        ):
            self.flag("A round did not count the requests that the rate calls for. Lower --rate.")
        if not total:
            return
        load = {names[node]: count / total for node, count in news.load.items()}
        links = [(names[a], names[b], count / total) for a, b, count in news.links]
        self._round = Round(
            host=self.host, load=load, subgraph=[], effective_demand={}, links=links, counted=total
        )
        self.journal.write(events.Measured(host=self.host, load=load, links=links))

    def _chose(self, news: effects.Chose) -> None:
        names, decision, this = self.names, news.decision, self._round
        assert this is not None
        self._check_silence(news.silent, "answer the host's order")
        this.subgraph = self._named(decision.subgraph)
        this.effective_demand = {names[n]: x for n, x in decision.effective_demand.items()}
        this.costs = {names[n]: cost for n, cost in decision.costs.items()}
        this.target = self._name(decision.target)
        self.rounds.append((this, self.truth))
        self.round_count += 1
        decided = events.Decided(
            host=this.host,
            subgraph=this.subgraph,
            effective_demand=this.effective_demand,
            costs=this.costs,
            target=this.target,
        )
        self.journal.write(decided)

    def _ended(self, news: effects.Ended) -> None:
        self.searching = False
        self.searches += 1
        self.search_failure = news.problem if news.failed else None
        if news.problem is not None:
            self.flag(news.problem)
        if self.searches == 1 and self._first_round_at is not None:
            self.settle_s = self.journal.now() - self._first_round_at
        self.journal.write(events.Settled(search=self.searches, host=self.host, moves=news.moves))

    def _check_silence(self, silent: Sequence[int], verb: str) -> None:
        known_down = self.truth.down | self._round_truth.down
        if not known_down.issuperset(self._named(silent)):
            self.flag(f"Some live nodes did not {verb}: they were cut off, or messages were lost.")

    def _name(self, node: int | None) -> str | None:
        return None if node is None else self.names[node]

    def _named(self, nodes: Sequence[int]) -> list[str]:
        return [self.names[node] for node in nodes]
