"""A study's charts."""

import math
import random
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.report.drawing import COLOURS, DASHES, INK, MARKERS, MUTED, new_figure, short
from testbed.study.analysis import Outcome
from testbed.study.arms import Arms
from testbed.study.comparison import Comparison, paired_values
from testbed.study.metrics import BETA, THROUGHPUT_AFTER, THROUGHPUT_BEFORE, Metric
from testbed.study.records import Both
from testbed.study.statistics import Estimate, estimate_within

_MOST_POINTS = 200
_FACES = {"differ": INK, "equivalent": "#aab2bd", "too_few_pairs": "white", "no_verdict": "#f3c969"}


def _mark(side: int, **more: Any) -> dict[str, Any]:
    return {"color": COLOURS[side], "marker": MARKERS[side], "ms": 6, "ls": ""} | more


def _key(figure: Figure, arms: Arms, *more: Line2D) -> None:
    handles = [Line2D([], [], label=short(a.title, 30), **_mark(s)) for s, a in enumerate(arms)]
    figure.legend(handles=[*handles, *more], loc="outside lower center", ncols=2 + len(more))


def _ticks(arms: Arms) -> list[str]:
    return [textwrap.fill(short(arm.title, 24), 12) for arm in arms]


def _bar(found: Estimate, scale: float = 1.0) -> tuple[float, list[list[float]] | None]:
    """The mean, and how far its interval reaches each way."""
    reach = found.interval and [[abs(end - found.mean) * scale] for end in found.interval]
    return found.mean * scale, reach or None


def _minus(arms: Arms) -> str:
    return f"{short(arms[1].title, 20)} − {short(arms[0].name, 20)}"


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
    """A line for each pair, between its value in each arm, and the means beside them."""
    figure = new_figure(3.2)
    for axes, found in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        metric, jitter = found.metric, random.Random(0)
        values = paired_values(metric, outcome.used)[:_MOST_POINTS]
        faint = max(0.15, min(0.6, 12 / len(values)))
        for pair in values:
            shift = jitter.uniform(-0.09, 0.09)
            xs, ys = (shift, 1 + shift), [value * metric.scale for value in pair]
            axes.plot(xs, ys, color=MUTED, lw=0.7, alpha=faint * 0.7)
            for side in (0, 1):
                axes.plot(xs[side], ys[side], **_mark(side, ms=4, mew=0, alpha=faint))
        for side, x in enumerate((-0.28, 1.28)):
            axes.errorbar(x, *_bar(found.means[side], metric.scale), capsize=3, **_mark(side, ms=7))
        axes.set_xticks([-0.1, 1.1], _ticks(outcome.arms))
        axes.set(xlim=(-0.5, 1.5), title=metric.name)
        axes.set_ylabel(metric.unit)
        if metric is BETA:
            axes.set_ylabel("cost over the optimum")
        _value_axis(axes, metric)
    return figure


def distribution_chart(outcome: Outcome, shown: Sequence[Comparison]) -> Figure:
    """Empirical CDFs: each metric in each arm, and the pairs' differences in the first metric."""
    figure = new_figure(3.2)
    first, changes, *others = figure.subplots(1, len(shown) + 1, sharey=True)
    for axes, found in zip((first, *others), shown, strict=True):
        metric = found.metric
        for side, values in enumerate(zip(*paired_values(metric, outcome.used), strict=True)):
            scaled = [value * metric.scale for value in values]
            axes.ecdf(scaled, color=COLOURS[side], ls=DASHES[side], lw=1.6)
        axes.set(title=metric.name, xlabel=metric.unit)
    changes.ecdf([change * shown[0].metric.scale for change in shown[0].changes], color=INK, lw=1.6)
    changes.set(title="Difference in a pair", xlabel=_minus(outcome.arms))
    first.set(ylabel="Share of pairs at or below", ylim=(0, 1.03))
    for axes in (first, changes, *others):
        axes.grid()
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _key(figure, outcome.arms)
    return figure


def cases_chart(rows: Sequence[tuple[str, Comparison]], arms: Arms) -> Figure:
    """Each case's means on the left, and their paired difference on the right."""
    figure = new_figure(1.35 + 0.33 * len(rows))
    means, changes = figure.subplots(1, 2, sharey=True)
    metric = rows[0][1].metric
    diamond: dict[str, Any] = {"color": INK, "marker": "D", "ms": 5.5, "ls": ""}
    for row, (_, found) in enumerate(rows):
        for side, shift in enumerate((-0.15, 0.15)):
            mean, reach = _bar(found.means[side], metric.scale)
            means.errorbar(mean, row + shift, xerr=reach, lw=1.2, **_mark(side, ms=5))
        mean, reach = _bar(found.difference, metric.scale)
        if margin := (found.margin or 0) * metric.scale:
            band = (-margin, margin), row - 0.5, row + 0.5
            changes.fill_between(*band, color=MUTED, alpha=0.12, lw=0)
        changes.errorbar(mean, row, xerr=reach, mfc=_FACES[found.conclusion], lw=1.2, **diamond)
    changes.axvline(0, color=MUTED, lw=0.8, zorder=1)
    labels = {"differ": "They differ", "too_few_pairs": "Too few pairs"}
    if any(found.margin for _, found in rows):
        labels["equivalent"] = "Equivalent"
    if any(found.conclusion == "no_verdict" for _, found in rows):
        labels["no_verdict"] = "No verdict"
    means.set_yticks(range(len(rows)), [short(label, 48) for label, _ in rows])
    means.set(ylim=(len(rows) - 0.4, -0.6), title=metric.title)
    changes.set(title=_minus(arms))
    for axes in (means, changes):
        axes.grid(axis="y")
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _key(figure, arms, *(Line2D([], [], label=labels[k], mfc=_FACES[k], **diamond) for k in labels))
    return figure


def size_chart(families: Sequence[tuple[str, Sequence[Outcome]]], on_packets: bool) -> Figure:
    """β against the subgraph's size: the study's own means as marks, on a line by the model."""
    columns = len(families) if len(families) < 4 else 2 if len(families) == 4 else 3
    rows = math.ceil(len(families) / columns)
    figure = new_figure(0.7 + 2.6 * rows)
    for index, (title, outcomes) in enumerate(families, 1):
        axes = figure.add_subplot(rows, columns, index)
        for side in (0, 1):
            curve = size_curve(outcomes, side)
            _draw_curve(axes, side, curve)
            for size in curve.keys() & {outcome.case.size for outcome in outcomes}:
                mark = _mark(side, mec="white", ms=(7.5, 6)[side])
                axes.errorbar(size, *_bar(curve[size]), capsize=3, zorder=4, **mark)
        axes.set(title=short(title, 96 // columns), xlabel="Nodes in the subgraph")
        axes.set_ylabel("Mean β" if (index - 1) % columns == 0 else "")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        _value_axis(axes, BETA)
    _key(
        figure,
        families[0][1][0].arms,
        Line2D([], [], color=MUTED, label="Model, at other sizes"),
        Line2D([], [], color=MUTED, marker="o", ls="", label="Packets" if on_packets else "Study"),
    )
    return figure


def size_curve(family: Sequence[Outcome], side: int) -> dict[int, Estimate]:
    """One arm's mean β by size: the study's own where it has one, and elsewhere the model's."""
    betas: dict[int, list[float]] = defaultdict(list)
    for both in family[0].used:
        for size, beta in both[side].beta_by_size.items():
            betas[size].append(beta)
    own = family[0].comparisons.get(BETA.key)
    worst = own.limits.arms[side][1] if own and own.limits else 1.0
    curve = {size: estimate_within(each, 1, max(worst, *each)) for size, each in betas.items()}
    for outcome in family:
        curve.pop(outcome.case.size, None)
        if found := outcome.comparisons.get(BETA.key):
            curve[outcome.case.size] = found.means[side]
    return dict(sorted(curve.items()))


def _draw_curve(axes: Axes, side: int, curve: dict[int, Estimate]) -> None:
    sizes, means = list(curve), [one.mean for one in curve.values()]
    ends = [one.interval or (one.mean, one.mean) for one in curve.values()]
    axes.plot(sizes, means, DASHES[side], color=COLOURS[side], lw=1.6)
    lows, highs = ([each[end] for each in ends] for end in (0, 1))
    axes.fill_between(sizes, lows, highs, color=COLOURS[side], alpha=0.1, lw=0)


def model_chart(pairs: Sequence[Both], arms: Arms) -> Figure:
    """Each run on packets against the same run on the model."""
    figure = new_figure(3.3)
    beta, link, error = figure.subplots(1, 3)
    jitter = random.Random(0)
    for side in (0, 1):
        own = [both[side] for both in pairs]
        mark = _mark(side, ms=(7, 4.5)[side], mfc="none", mew=1.1, alpha=0.8)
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
    error.set_xticks([0, 1], _ticks(arms))
    error.set(xlim=(-0.6, 1.6), title="Worst load error", ylabel="% of demand")
    error.set_ylim(0, max(1, error.get_ylim()[1]))
    error.grid(axis="y")
    _key(figure, arms)
    return figure


def throughput_chart(outcome: Outcome) -> Figure:
    figure = new_figure(2.3)
    axes = figure.subplots()
    places = {"To the start": THROUGHPUT_BEFORE, "To the final place": THROUGHPUT_AFTER}
    for row, metric in enumerate(places.values()):
        if found := outcome.comparisons.get(metric.key):
            for side, shift in enumerate((-0.19, 0.19)):
                mean, reach = _bar(found.means[side])
                bars = axes.barh(row + shift, mean, 0.34, xerr=reach, color=COLOURS[side])
                axes.bar_label(bars, [metric.number(mean)], padding=5, size=9)
    axes.set_yticks(range(len(places)), list(places))
    axes.set(ylim=(1.5, -0.5), xlabel="Mbit/s received from each client")
    axes.margins(x=0.1)
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    _key(figure, outcome.arms)
    return figure


def cost_chart(
    names: Sequence[str], costs: Sequence[float], best: float | None, unit: str
) -> Figure:
    """The true cost at each host of one run."""
    figure = new_figure(2.6)
    axes = figure.subplots()
    axes.plot(costs, **_mark(1, ls="-", marker="o"))
    if best is not None:
        axes.axhline(best, color="#007a57", lw=1, ls="--", label="Optimum", zorder=1)
        axes.legend(loc="lower left")
    every = math.ceil(len(names) / 8)
    axes.set_xticks(range(0, len(names), every), [short(name, 14) for name in names[::every]])
    axes.set(xlim=(-0.4, len(names) - 0.6), ylim=(0, 1.12 * max(costs) or 1))
    axes.set_ylabel(f"Cost ({unit})")
    axes.grid(axis="y")
    return figure
