"""The host's news of its searches, turned into events and kept for the result. It does no I/O."""

from collections import deque
from collections.abc import Iterator, Sequence

from msgspec import UNSET

from host_daemon.search import effects
from testbed.record import events
from testbed.record.results import RoundRecord
from testbed.record.truth import GroundTruth
from testbed.spec.tuning import tune
from testbed.worker.impairments import CONTROL_LOSS, REROUTING
from testbed.worker.outage import routed_to

KEPT_ROUNDS, FEWEST_KEPT = 200, 30
"""A result has this many of the last rounds, and of each service's. The events have them all."""
WINDOW_TOLERANCE = 0.1
_TOO_BUSY = ". Lower --rate or any --background."
_BURST_TOO_BUSY = ": the machine fell behind. Use an idler one, or --no-burst."

_Told = events.AboutService | events.Note


class Searches:
    """A ``Note`` among its events is a reason to flag the run."""

    def __init__(self, nodes: Sequence[str], services: Sequence[str]) -> None:
        kept = max(KEPT_ROUNDS // len(services), FEWEST_KEPT)
        self.rounds: deque[tuple[RoundRecord, GroundTruth | None]] = deque(maxlen=kept)
        """With the truth to hold each against, if one held throughout."""
        self.round_count = 0
        self.ended = 0
        self.under_way = False
        self.failure: str | None = None
        """Why the last one that ended failed."""
        self.impairment: str | None = None
        """What is known to have been in this round's way, as a cause to name."""
        self.provisional = False
        """The routes were changing in this round, and another search will follow."""
        self._nodes, self._services = nodes, services
        self._round: RoundRecord | None = None
        self._waiting_for_clients = self._counted_nothing = False
        self._disturbed = self._demand_moved = False
        self._excused: set[str] = set()

    def begin(self) -> bool:
        """One is asked for. Returns whether that makes a new one."""
        new, self.under_way = not self.under_way, True
        return new

    def begin_round(self, impairment: str | None) -> None:
        self._disturbed, self._excused, self.impairment = False, set(), impairment
        self.provisional = self._demand_moved = False

    def disturb(self, down: frozenset[str]) -> None:
        """This round cannot be expected to count all requests, or to hear from these nodes."""
        self._disturbed = True
        self._excused |= down

    def demand_moved(self) -> None:
        """This round may have counted what is no longer true."""
        self._demand_moved = True

    def impair(self, cause: str | None) -> None:
        self.impairment = cause

    def doubt(self, *, provisional: bool) -> None:
        """The routes are changing."""
        self._disturbed, self.impairment, self.provisional = True, REROUTING, provisional

    def take(
        self, news: effects.News, host: str, truth: GroundTruth, due: float
    ) -> Iterator[_Told]:
        """``due`` is how many requests a window should hold, or 0 if that is not known."""
        match news:
            case effects.Entered():
                self.under_way = True
                yield events.Phase(
                    search=self.ended + 1,
                    round=news.round,
                    host=host,
                    phase=news.phase,
                    nodes=self._named(news.nodes),
                )
            case effects.Counted():
                yield from self._counted(news, host, truth, due)
            case effects.Chose():
                yield from self._chose(news, truth)
            case effects.Ended():
                self.under_way = False
                self.ended += 1
                self.failure = news.problem if news.failed else None
                if news.problem is not None and (news.failed or not self._waiting_for_clients):
                    text = news.problem
                    if self._counted_nothing and self.impairment:
                        text = f"No request was counted: {self.impairment}."
                    yield events.Note(text=text)
                yield events.Settled(search=self.ended, host=host, moves=news.moves)

    def _counted(
        self, news: effects.Counted, host: str, truth: GroundTruth, due: float
    ) -> Iterator[_Told]:
        nodes, total = self._nodes, news.total
        # A recorded path leaves out a dead daemon, and so joins two nodes that have no link.
        links = truth.plan.graph.edges
        news.links = [each for each in news.links if (nodes[each[0]], nodes[each[1]]) in links]
        self._waiting_for_clients = not total and (not due or self._demand_moved)
        self._counted_nothing = not total
        yield from self._check_silence(news.silent, "report", host, truth)
        if not (news.balanced or self.provisional):
            text = (
                "A round's reports did not add up: requests were dropped, or went to an old host."
            )
            yield events.Note(text=text)
        losses = [link.get("loss_percent", 0.0) for *_, link in links(data=True)]
        least = most = float(total)
        if any(losses):
            yield from self._check_losses(news, truth)
            # What is lost beyond the radius is in no report.
            least = total + news.lost
            most = least if truth.plan.rules.radius is None else max(least, due)
        allowed = WINDOW_TOLERANCE * due + 2 * len(nodes) ** 0.5
        miscounted = due and not self._disturbed and not least - allowed <= due <= most + allowed
        if miscounted and not self._short_but_true(news, host, truth):
            advice = _BURST_TOO_BUSY if truth.plan.settings.burst else _TOO_BUSY
            why = f": {self.impairment}." if self.impairment else advice
            text = f"A round did not count the requests that the rate calls for{why}"
            yield events.Note(text=text)
        if total:
            load = {nodes[node]: count / total for node, count in news.load.items()}
            shares = [(nodes[a], nodes[b], count / total) for a, b, count in news.links]
            self._round = RoundRecord(
                host=host, load=load, subgraph=[], effective_demand={}, links=shares, counted=total
            )
            yield events.Measured(host=host, load=load, links=shares)

    def _short_but_true(self, news: effects.Counted, host: str, truth: GroundTruth) -> bool:
        """A moment's stall is much of a window for few users. It matters if it bends the shares."""
        if not news.total or not news.window or news.window >= tune(truth.plan).window:
            return False
        load = {self._nodes[node]: count / news.total for node, count in news.load.items()}
        return (error := truth.load_error(host, load)) is not None and error <= WINDOW_TOLERANCE

    def _check_losses(self, news: effects.Counted, truth: GroundTruth) -> Iterator[events.Note]:
        """The links' losses are the experiment. Any beyond them distort it."""
        links, nodes = truth.plan.graph.edges, self._nodes
        expected = sum(
            count * links[nodes[a], nodes[b]].get("loss_percent", 0.0) / 100
            for a, b, count in news.links
        )
        if not self._disturbed and news.lost > expected + 5 * expected**0.5 + 5:
            why = self.impairment or "a queue overflowed"
            yield events.Note(text=f"A round lost more requests than its links' loss: {why}.")

    def _chose(self, news: effects.Chose, truth: GroundTruth) -> Iterator[_Told]:
        nodes, decision, this = self._nodes, news.decision, self._round
        assert this is not None
        yield from self._check_silence(news.silent, "answer the host's order", this.host, truth)
        this.subgraph = self._named(decision.subgraph)
        this.effective_demand = {nodes[n]: x for n, x in decision.effective_demand.items()}
        this.costs = {nodes[n]: cost for n, cost in decision.costs.items()}
        this.target = None if decision.target is None else nodes[decision.target]
        this.full = self._named(decision.wanted) or UNSET
        this.exchange = UNSET if decision.exchange is None else self._services[decision.exchange]
        self.rounds.append((this, None if self._demand_moved else truth))
        self.round_count += 1
        yield events.Decided(
            host=this.host,
            subgraph=this.subgraph,
            effective_demand=this.effective_demand,
            costs=this.costs,
            target=this.target,
            full=this.full,
            exchange=this.exchange,
        )

    def _check_silence(
        self, silent: Sequence[int], verb: str, host: str, truth: GroundTruth
    ) -> Iterator[events.Note]:
        if not self.provisional and (unexcused := set(self._named(silent)) - self._excused):
            why = self.impairment or "they hung, or their messages were lost"
            if unexcused.isdisjoint(routed_to(host, truth)):
                why = "they were cut off from the host"
            elif truth.control_loss:
                why = CONTROL_LOSS
            yield events.Note(text=f"Some live nodes did not {verb}: {why}.")

    def _named(self, numbers: Sequence[int]) -> list[str]:
        return [self._nodes[number] for number in numbers]
