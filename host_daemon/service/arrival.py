"""A new primary's work besides serving: attach, have the switches re-pointed, measure the gap."""

from host_daemon.service.effects import Ask, Attach, Context, Gap, Hosting, Progress
from host_daemon.service.messages import Question

GAP_TICKS = 10
"""How long after the re-pointing to wait for a request, before reporting the gap without one."""


class Arrival:
    def __init__(self, context: Context, hosting: Hosting, longest_gap: float = 0.0) -> None:
        self.epoch = hosting.epoch
        self.announced = False
        self._context = context
        self._hosting = hosting
        self._attached = False
        self._longest_gap = None if hosting.reason == "start" else longest_gap
        self._ticks = 0
        if hosting.reason == "move":
            context.emit(Progress("serving"))
        if context.attaches:
            context.emit(Attach(self.epoch))
        else:
            self.attached()

    def attached(self) -> None:
        self._attached = True
        self.tick()

    def tick(self) -> None:
        if self.announced:
            self._ticks += 1
            if self._ticks >= GAP_TICKS:
                self.report_gap()
        elif self._attached:
            self._context.emit(Ask(Question(point=self.epoch)))

    def pointed(self) -> None:
        if self._attached and not self.announced:
            self.announced = True
            if self._hosting.reason == "move":
                self._context.emit(Progress("pointed"))
            self._context.emit(self._hosting)

    def applied(self, gap: float) -> None:
        """Requests were applied, after ``gap`` seconds in which some waited and none was."""
        if self._longest_gap is not None:
            self._longest_gap = max(self._longest_gap, gap)
            if self.announced:
                self.report_gap()

    def report_gap(self) -> None:
        if self._longest_gap is not None:
            self._context.emit(Gap(self._longest_gap))
            self._longest_gap = None
