"""A study's progress on standard error: a line for each run, and the time that remains."""

import math
import time
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from testbed.record.wording import counted, printable
from testbed.study.design import Study
from testbed.study.metrics import BETA, TOTAL_COST
from testbed.study.records import RunRecord

_QUIET_S = 1.0
"""Valid runs that follow each other faster than this, as on the model, get no line each."""
_TIMED_RUNS, _TIMED_S = 6, 2.0
"""The least that a forecast of the whole study's time rests on."""


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


class StudyProgress:
    def __init__(self, console: Console, study: Study, done: int, total: int, jobs: int) -> None:
        self._study = study
        self._cold = 2 * jobs
        self._forecast_due = True
        self._console = console
        self._done, self._done_before, self._total = done, done, total
        self._warm = self._last_line = time.monotonic()
        self._bar = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            refresh_per_second=2,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=total, completed=done)

    def __enter__(self) -> "StudyProgress":
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def saved(self, run: RunRecord) -> None:
        now = time.monotonic()
        self._done += 1
        count = self._done - self._done_before
        if count == self._cold:
            self._warm = now
        # A job's first pair includes building the labs, which the others will not.
        timed = count - self._cold
        each = (now - self._warm) / max(timed, 1)
        left = self._total - self._done
        enough = timed >= _TIMED_RUNS * self._cold // 2 and now - self._warm >= _TIMED_S
        if self._forecast_due and enough and left:
            self._forecast_due = False
            self._console.print(
                f"At the pace of {timed:,} runs, {each:.2g} s each, the other {left:,} will take "
                f"about {duration(each * left)}.",
                style="bold",
                highlight=False,
                soft_wrap=True,
            )
        remaining = f"about {duration(each * left)} left" if timed >= self._cold else "starting"
        remaining = remaining if left else "done"
        self._bar.update(self._task, completed=self._done, description=remaining)
        if run.status == "valid" and run.requests is None and now - self._last_line < _QUIET_S:
            return
        self._last_line = now
        arm = printable(self._study.arm(run.arm).name)
        line = Text(f"[{self._done}/{self._total}] pair {run.pair}, {arm}: ")
        if run.error is not None:
            line.append(f"failed: {printable(run.error)}", "red")
        else:
            line.append(counted(run.migrations or 0, "move"))
            if run.beta is not None:
                line.append(f", β {BETA.number(run.beta)}")
            if run.total_cost is not None:
                line.append(f", total cost {TOTAL_COST.number(run.total_cost)}")
            if run.flags:
                line.append(f", flagged: {printable(' '.join(run.flags))}", "yellow")
        if not self._console.is_terminal:
            line.append(f" ({remaining})")
        self._console.print(line, soft_wrap=True)
