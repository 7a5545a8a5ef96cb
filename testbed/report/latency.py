"""Latency in a report: its distribution and its parts, for one run or over many."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes

from cdsma.routing import Floats
from testbed.record.results import Latency
from testbed.report.drawing import COLOURS, Picture, finish, new_figure, short

PARTS = {"path": "#1c2430", "standby": "#7d8896", "machine": "#d3d9e0"}
FIGURES = ("mean", "p50", "p95", *PARTS)


@dataclass(frozen=True)
class Series:
    """The latency at one place, in one or more runs. Each run weighs the same."""

    label: str
    side: int
    settled: bool
    runs: Sequence[Latency]

    @property
    def figures(self) -> dict[str, float | None]:
        """Means over the runs. A part that some run lacks would not add up, and is left out."""
        columns = {name: [getattr(run, f"{name}_ms") for run in self.runs] for name in FIGURES}
        return {name: None if None in each else fmean(each) for name, each in columns.items()}

    def share_within(self, ms: Floats) -> Floats:
        """The CDF."""
        shares = np.linspace(0, 1, len(self.runs[0].percentiles_ms))
        each = [np.interp(ms, run.percentiles_ms, shares) for run in self.runs]
        return np.asarray(np.mean(each, axis=0))


def latency_picture(series: Sequence[Series], name: str, caption: str) -> Picture | None:
    """``None`` for runs from before the distribution was kept."""
    if not series or not all(run.percentiles_ms for each in series for run in each.runs):
        return None
    split = [each for each in series if each.figures["path"] is not None]
    figure = new_figure(3.3)
    panels = figure.subplots(1, 1 + bool(split), squeeze=False)[0]
    _draw_distributions(panels[0], series)
    if split:
        _draw_parts(panels[1], split)
        caption += " The mean is split into the path, the wait for the standby, and the machine."
    return finish(figure, name, caption)


def _draw_distributions(axes: Axes, series: Sequence[Series]) -> None:
    tails = ([run.percentiles_ms[-2] for run in each.runs] for each in series)
    ms = np.linspace(0, 1.1 * max(float(np.quantile(tail, 0.9)) for tail in tails) or 1, 400)
    for each in series:
        style = "-" if each.settled else ":"
        label = short(each.label, 40)
        axes.plot(ms, each.share_within(ms), style, color=COLOURS[each.side], lw=1.6, label=label)
    axes.set(title="Latency", xlabel="ms", ylabel="Share of requests at or below")
    axes.set(xlim=(0, ms[-1]), ylim=(0, 1.03))
    axes.grid()
    axes.legend(loc="lower right")


def _draw_parts(axes: Axes, series: Sequence[Series]) -> None:
    rows, left = range(len(series)), np.zeros(len(series))
    for part, colour in PARTS.items():
        widths = [each.figures[part] or 0.0 for each in series]
        axes.barh(rows, widths, 0.6, left=left, color=colour, label=part.capitalize())
        left = left + widths
    axes.set_yticks(rows, [short(each.label, 32) for each in series])
    axes.set(title="The mean's parts", xlabel="ms", ylim=(len(series) + 0.2, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.legend(loc="lower left", ncols=len(PARTS), columnspacing=1, handlelength=1)
