"""A study's charts."""

import math
import random
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.report.drawing import COLOURS, INK, LEGEND, MARKERS, MUTED, new_figure, short
from testbed.study.analysis import Comparison, Outcome, paired_values
from testbed.study.design import ROUTINGS
from testbed.study.metrics import BETA, THROUGHPUT_AFTER, THROUGHPUT_BEFORE, Metric
from testbed.study.records import RunRecord
from testbed.study.statistics import Estimate, estimate

_MOST_POINTS = 200


def _mark(routing: str, **more: Any) -> dict[str, Any]:
    return {"color": COLOURS[routing], "marker": MARKERS[routing], "ms": 6, "ls": ""} | more


def _key(figure: Figure, *more: Line2D) -> None:
    handles = [Line2D([], [], label=LEGEND[routing], **_mark(routing)) for routing in ROUTINGS]
    figure.legend(handles=[*handles, *more], loc="outside lower center", ncols=2 + len(more))


def _bar(found: Estimate, scale: float = 1.0) -> tuple[float, float | None]:
    return found.mean * scale, None if found.ci95 is None else found.ci95 * scale


def _value_axis(axes: Axes, metric: Metric) -> None:
    """β starts at the optimum and the rest at zero, so no small difference looks large."""
    axes.grid(axis="y")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    low, high = axes.get_ylim()
    if metric is BETA:
        high = max(axes.dataLim.ymax, 1.02)
        low = min(axes.dataLim.ymin, 1)
        axes.set_ylim(low - (high - low) * 0.06, high + (high - low) * 0.06)
    else:
        axes.set_ylim(-0.04 * high, max(high, 0.1))


def pairs_chart(outcome: Outcome, shown: Sequence[Comparison]) -> Figure:
    """A line for each pair, between its value under each routing, and the means beside them."""
    figure = new_figure(3.2)
    for axes, found in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        metric, jitter = found.metric, random.Random(0)
        values = paired_values(metric, outcome.used)[:_MOST_POINTS]
        faint = max(0.15, min(0.6, 12 / len(values)))
        for pair in values:
            shift = jitter.uniform(-0.09, 0.09)
            xs, ys = (shift, 1 + shift), [value * metric.scale for value in pair]
            axes.plot(xs, ys, color=MUTED, lw=0.7, alpha=faint * 0.7)
            for routing, x, y in zip(ROUTINGS, xs, ys, strict=True):
                axes.plot(x, y, **_mark(routing, ms=4, mew=0, alpha=faint))
        for routing, x, side in (("sp", -0.28, found.sp), ("ecmp", 1.28, found.ecmp)):
            axes.errorbar(x, *_bar(side, metric.scale), capsize=3, **_mark(routing, ms=7))
        axes.set_xticks([-0.1, 1.1], [LEGEND[routing] for routing in ROUTINGS])
        axes.set(xlim=(-0.5, 1.5), title=metric.name)
        axes.set_ylabel(metric.unit)
        if metric is BETA:
            axes.set_ylabel("cost over the optimum")
        _value_axis(axes, metric)
    return figure


def cases_chart(rows: Sequence[tuple[str, Comparison]], quantity: str, scale: float) -> Figure:
    """Each case's means on the left, and their paired difference on the right."""
    figure = new_figure(1.35 + 0.33 * len(rows))
    means, changes = figure.subplots(1, 2, sharey=True)
    for row, (_, found) in enumerate(rows):
        for routing, shift, side in (("sp", -0.15, found.sp), ("ecmp", 0.15, found.ecmp)):
            mean, half = _bar(side, scale)
            means.errorbar(mean, row + shift, xerr=half, lw=1.2, **_mark(routing, ms=5))
        mean, half = _bar(found.difference, scale)
        face = INK if found.differs else "white"
        changes.errorbar(mean, row, xerr=half, color=INK, marker="D", ms=5.5, mfc=face, lw=1.2)
    changes.axvline(0, color=MUTED, lw=0.8, zorder=1)
    means.set_yticks(range(len(rows)), [short(label, 48) for label, _ in rows])
    means.set(ylim=(len(rows) - 0.4, -0.6), title=quantity)
    changes.set(title="ECMP − single-path")
    for axes in (means, changes):
        axes.grid(axis="y")
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    diamond: dict[str, Any] = {"color": INK, "marker": "D", "ms": 5.5, "ls": ""}
    _key(
        figure,
        Line2D([], [], label="Difference found", **diamond),
        Line2D([], [], label="None found", mfc="white", **diamond),
    )
    return figure


def size_chart(families: Sequence[tuple[str, Sequence[Outcome]]], on_packets: bool) -> Figure:
    """β against the subgraph's size: the model as a line, and the study's own means as marks."""
    columns = len(families) if len(families) < 4 else 2 if len(families) == 4 else 3
    rows = math.ceil(len(families) / columns)
    figure = new_figure(0.7 + 2.6 * rows)
    for index, (title, outcomes) in enumerate(families, 1):
        axes = figure.add_subplot(rows, columns, index)
        for side, routing in enumerate(ROUTINGS):
            _size_curve(axes, routing, [both[side] for both in outcomes[0].used])
            for outcome in outcomes:
                if found := outcome.comparisons.get(BETA.key):
                    x = outcome.case.size * (0.992, 1.008)[side]
                    mean, half = _bar((found.sp, found.ecmp)[side])
                    axes.errorbar(x, mean, half, capsize=3, zorder=4, **_mark(routing, mec="white"))
        axes.set(title=short(title, 96 // columns), xlabel="Nodes in the subgraph")
        axes.set_ylabel("Mean β" if (index - 1) % columns == 0 else "")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        _value_axis(axes, BETA)
    _key(
        figure,
        Line2D([], [], color=MUTED, label="Model"),
        Line2D([], [], color=MUTED, marker="o", ls="", label="Packets" if on_packets else "Study"),
    )
    return figure


def _size_curve(axes: Axes, routing: str, runs: Sequence[RunRecord]) -> None:
    betas: dict[int, list[float]] = defaultdict(list)
    for run in runs:
        for size, beta in run.beta_by_size.items():
            betas[size].append(beta)
    sizes = sorted(betas)
    means = [estimate(betas[size]) for size in sizes]
    dashes = "-" if routing == "sp" else "--"
    axes.plot(sizes, [one.mean for one in means], dashes, color=COLOURS[routing], lw=1.6)
    axes.fill_between(
        sizes,
        [max(1, one.mean - (one.ci95 or 0)) for one in means],
        [one.mean + (one.ci95 or 0) for one in means],
        color=COLOURS[routing],
        alpha=0.1,
        lw=0,
    )


def model_chart(runs: Sequence[RunRecord]) -> Figure:
    """Each run on packets against the same run on the model."""
    figure = new_figure(3.3)
    beta, link, error = figure.subplots(1, 3)
    jitter = random.Random(0)
    for side, routing in enumerate(ROUTINGS):
        own = [run for run in runs if run.routing == routing]
        mark = _mark(routing, ms=(7, 4.5)[side], mfc="none", mew=1.1, alpha=0.8)
        for axes, scale, points in (
            (beta, 1, [(run.model_beta, run.beta) for run in own]),
            (link, 100, [(run.model_busiest_link, run.busiest_link) for run in own]),
        ):
            known = [(x * scale, y * scale) for x, y in points if x is not None and y is not None]
            axes.plot([x for x, _ in known], [y for _, y in known], **mark)
        errors = [100 * run.load_error for run in own if run.load_error is not None]
        error.plot([side + jitter.uniform(-0.2, 0.2) for _ in errors], errors, **mark)
    for axes, title, least in ((beta, "β", 0.02), (link, "Busiest link, % of demand", 10)):
        ends = [*axes.dataLim.intervalx, *axes.dataLim.intervaly]
        low = min((end for end in ends if math.isfinite(end)), default=1)
        high = max([low + least, *(end for end in ends if math.isfinite(end))])
        limits = (low - 0.07 * (high - low), high + 0.07 * (high - low))
        axes.plot(limits, limits, color=MUTED, lw=0.7, zorder=1)
        axes.set(xlim=limits, ylim=limits, title=title, xlabel="Model", ylabel="Packets")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    error.set_xticks([0, 1], [LEGEND[routing] for routing in ROUTINGS])
    error.set(xlim=(-0.6, 1.6), title="Worst load error", ylabel="% of demand")
    error.set_ylim(0, max(1, error.get_ylim()[1]))
    error.grid(axis="y")
    _key(figure)
    return figure


def throughput_chart(outcome: Outcome) -> Figure:
    figure = new_figure(2.3)
    axes = figure.subplots()
    places = {"To the start": THROUGHPUT_BEFORE, "To the final place": THROUGHPUT_AFTER}
    for row, metric in enumerate(places.values()):
        if found := outcome.comparisons.get(metric.key):
            for routing, shift, side in (("sp", -0.19, found.sp), ("ecmp", 0.19, found.ecmp)):
                mean, half = _bar(side)
                bars = axes.barh(row + shift, mean, 0.34, xerr=half, color=COLOURS[routing])
                axes.bar_label(bars, [metric.number(mean)], padding=5, size=9)
    axes.set_yticks(range(len(places)), list(places))
    axes.set(ylim=(1.5, -0.5), xlabel="Mbit/s received from each client")
    axes.margins(x=0.1)
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    _key(figure)
    return figure


def cost_chart(
    names: Sequence[str], costs: Sequence[float], best: float | None, unit: str
) -> Figure:
    """The true cost at each host of one run."""
    figure = new_figure(2.6)
    axes = figure.subplots()
    axes.plot(costs, **_mark("ecmp", ls="-", marker="o"))
    if best is not None:
        axes.axhline(best, color="#007a57", lw=1, ls="--", label="Optimum", zorder=1)
        axes.legend(loc="lower left")
    every = math.ceil(len(names) / 8)
    axes.set_xticks(range(0, len(names), every), [short(name, 14) for name in names[::every]])
    axes.set(xlim=(-0.4, len(names) - 0.6), ylim=(0, 1.12 * max(costs) or 1))
    axes.set_ylabel(f"Cost ({unit})")
    axes.grid(axis="y")
    return figure
