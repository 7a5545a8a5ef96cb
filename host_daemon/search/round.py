"""One round, as the host leads it. Only the host retransmits: it asks again for what it lacks."""

import math
from collections.abc import Collection

import msgspec

from cdsma.decision import Decision, Rules
from cdsma.errors import RunError
from cdsma.slots import Tenant
from host_daemon.messages import (
    Advertisement,
    Answer,
    Cost,
    CostOrder,
    Distances,
    Order,
    PathReport,
    PingOrder,
    Poll,
    Report,
    RoundId,
    TenantOrder,
)
from host_daemon.search.effects import Chose, Compute, Entered, Send
from host_daemon.search.ledger import Ledger
from host_daemon.search.outbox import Outbox, Steps
from host_daemon.search.policy_runner import PolicyRunner, Question, RoundSlots
from host_daemon.search.sampling import ATTEMPTS, sampling_of

ATTEMPTS_IF_SILENT_BEFORE = 2
ATTEMPTS_TO_BALANCE = 3
SECONDS_PER_PING = 0.0003


class ActiveRound:
    def __init__(
        self,
        outbox: Outbox,
        round_id: RoundId,
        number: int,
        radius: int | None,
        ledger: Ledger | None = None,
    ) -> None:
        self.id = round_id
        self._outbox = outbox
        self.window = outbox.window or outbox.config.window
        self._config = msgspec.structs.replace(outbox.config, window=self.window)
        self._sampling = sampling_of(outbox.config)
        self._number = number
        self.radius = radius
        self.began = outbox.now
        self.ledger = ledger or Ledger(outbox.config.node, outbox.config.nodes, radius)
        self._awaited: set[int] = set()
        self.done_sending: set[int] = set()
        self._confirmed: set[int] = set()
        self._news = 0
        self._questions: list[Question] = []
        self._full: set[int] = set()
        self.crowded = False
        """The service had to leave, when it last decided."""
        self.vacancies: set[int] = set()
        """The nodes that said they were full, and have changed since."""

    def on_report(self, sender: int, report: Report | PathReport) -> None:
        if isinstance(report, PathReport):
            sender = report.path[0]
            self._news += self.ledger.add_path(report)
        else:
            self._news += self.ledger.add(sender, report)
        (self._full.add if report.full else self._full.discard)(sender)
        self._awaited.discard(sender)

    def on_answer(self, sender: int, answer: Answer) -> None:
        if answer.query < len(self._questions):
            question = self._questions[answer.query]
            if isinstance(answer, Distances):
                question.distances.setdefault(sender, answer.distances)
            elif isinstance(answer, Cost):
                question.costs.setdefault(sender, answer.cost)
            else:
                tenants = [Tenant(t.service, t.rate, t.demand, t.cost) for t in answer.tenants]
                question.tenants.setdefault(sender, tenants)
            self._awaited.intersection_update(question.unanswered())

    def unsettled(self) -> set[int]:
        """The nodes whose reports may be out of date.

        On lossy links the books cannot balance. There a report stands once its node has been asked
        again, and neither it nor any other has had news since.
        """
        return self.ledger.out_of_date() - self._confirmed

    def is_sound(self) -> bool:
        """Whether the reports add up, and describe the way to this host."""
        here = self.ledger.reports[self._config.node].delivered
        return not self.unsettled() and self.ledger.strays() <= self._sampling.most_strays * here

    def measure(self, silent_before: Collection[int]) -> Steps[None]:
        """Advertise, and collect reports until they are all in and add up, or no more come."""
        outbox, config, reports = self._outbox, self._config, self.ledger.reports
        outbox.effects.append(Entered(self._number, "advertise"))
        advertisement = Advertisement(self.id, config.node, config.window, self.radius, 0)
        outbox.participant.on_advertisement(config.node, advertisement, outbox.now)
        began = outbox.now
        yield from outbox.pause()
        outbox.effects.append(Entered(self._number, "measure"))
        due = yield from self._sampling.reports_due(outbox, advertisement, began, self.done_sending)
        yield from outbox.wait(due - outbox.now, lambda: len(reports) == config.nodes)
        yield from outbox.pause()

        extra = self._sampling.polls_to_join(config)
        fruitless, patience = 0.0, config.resend_s or config.timeout_s
        self.ledger.add(config.node, outbox.participant.report())
        while True:
            missing, out_of_date = self.ledger.missing(), self.unsettled()
            if missing:
                known = missing.issubset(silent_before)
                attempts = extra + (ATTEMPTS_IF_SILENT_BEFORE if known else ATTEMPTS)
            else:
                attempts = ATTEMPTS_TO_BALANCE if out_of_date else 0
            if fruitless >= attempts:
                return
            news = self._news
            poll = Poll(self.id, config.window, self.radius)
            self._awaited = (missing | out_of_date) - {config.node}
            outbox.effects += [Send(node, poll) for node in sorted(self._awaited)]
            yield from outbox.wait(patience / 4)
            yield from outbox.wait(patience * 3 / 4, lambda: not self._awaited)
            self._news += self.ledger.add(config.node, outbox.participant.report())
            if self._news > news:
                fruitless = 0.0
                self._confirmed.clear()
                continue
            if config.resend_s is not None:
                self._confirmed |= out_of_date - self._awaited
            # A lost answer says little about whether the books can still balance.
            worth = 1 if missing or not self._awaited else ATTEMPTS_TO_BALANCE / ATTEMPTS
            fruitless += worth * (patience / config.timeout_s)

    def look_again(self) -> Steps[None]:
        """Serve as the first round of another search, for which only the slots have changed."""
        self._number = 1
        self._outbox.effects.append(Entered(self._number, "measure"))
        yield from self.ask_about_slots()

    def ask_about_slots(self, *refusing: int) -> Steps[None]:
        """Ask all that reported whether they are full now."""
        config = self._config
        self._full = self._full - self.vacancies | {*refusing}
        self.vacancies.clear()
        self._awaited = set(self.ledger.reports) - {config.node}
        poll = Poll(self.id, config.window, self.radius)
        for allowance in config.waits(ATTEMPTS_TO_BALANCE, 1):
            self._outbox.effects += [Send(node, poll) for node in sorted(self._awaited)]
            yield from self._outbox.wait(allowance, lambda: not self._awaited)

    @property
    def rate(self) -> float:
        """Requests a second."""
        return self.ledger.reports[self._config.node].load / self._config.window

    def decide(self, visited: Collection[int], rules: Rules) -> Steps[Decision]:
        outbox = self._outbox
        policy = PolicyRunner(self._config.node, self.ledger.for_decision(), visited, rules)
        if (seat := outbox.participant.seat) is not None:
            full, self.crowded = frozenset(self._full), seat.crowded
            policy.slots = RoundSlots(policy, self._config.node, full, self.crowded, self.rate)
        while policy.decision is None:
            policy.open = None
            outbox.effects.append(Compute(policy.run))
            yield from outbox.wait(math.inf, lambda: policy.open or policy.decision or policy.error)
            if policy.error is not None:
                raise RunError(policy.error)
            if policy.open is not None:
                self._questions.append(policy.open)
                yield from self._ask(len(self._questions) - 1, policy.open)
        silent = {node for question in policy.questions for node in question.unanswered()}
        if self.rate:
            outbox.effects.append(Chose(policy.decision, sorted(silent)))
        outbox.effects.append(Entered(self._number, "decide"))
        yield from outbox.pause()
        return policy.decision

    def _ask(self, query: int, question: Question) -> Steps[None]:
        outbox = self._outbox
        if query == 0:
            outbox.effects.append(Entered(self._number, "subgraph", question.nodes))
            yield from outbox.pause()
        outbox.effects.append(Entered(self._number, "ping", question.nodes))
        order: Order = TenantOrder(self.id, query)
        if question.targets is not None:
            order = PingOrder(self.id, query, question.targets)
        elif question.demand is not None:
            order = CostOrder(self.id, query, question.demand)
        pings = len(question.nodes) * len(
            question.demand or question.targets or self.ledger.reports
        )
        # A large order is several IP fragments, and so is lost more often.
        for allowance in self._config.waits(2 * ATTEMPTS, 2, pings * SECONDS_PER_PING):
            self._awaited = set(question.unanswered())
            outbox.effects += [Send(node, order) for node in sorted(self._awaited)]
            yield from outbox.wait(allowance, lambda: not self._awaited)
        yield from outbox.pause()
