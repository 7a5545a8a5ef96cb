"""Figures 4 to 6, and Table 4 as a picture."""

import math
import warnings
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.reproduce.findings import Cell, Findings, Row
from testbed.reproduce.synthetic import HEAVY_NODES
from testbed.reproduce.text import TITLES
from testbed.reproduce.trials import GOOD_ENOUGH
from testbed.study.statistics import Estimate

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#BBBBBB"
_GRID_SIDE = 7
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "text.parse_math": False,  # A map's name may hold dollar signs.
}


def save_plots(findings: Findings, out: Path) -> list[Path]:
    drawers = {"figure4": _figure4, "figure5": _figure5, "figure6": _figure6, "table4": _table4}
    saved = []
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, draw in drawers.items():
            figure = draw(findings.experiments[name])
            figure.suptitle(f"{TITLES[name]} (graph model)")
            for suffix in ("png", "pdf"):
                saved.append(out / f"{name}.{suffix}")
                with saved[-1].open("xb") as file:
                    figure.savefig(file, format=suffix, dpi=130)
    return saved


def _panels(count: int, columns: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    lines = math.ceil(count / columns)
    figure = Figure(figsize=(max(8.0, 3.6 * columns), height * lines + 0.8), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, i + 1) for i in range(count)]


def _add_legend(figure: Figure) -> None:
    """One legend under all panels, with each label once."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, found, strict=True))
    figure.legend(handles=list(handles.values()), loc="outside lower center", ncols=len(handles))


def _grouped(rows: Sequence[Row], *keys: str) -> list[tuple[str, list[Row]]]:
    """Rows that are alike in ``keys``, each group with a title."""

    def title(row: Row) -> str:
        name = row.case["map"]
        short = name if len(name) <= 32 else f"{name[:15]}…{name[-16:]}"
        return ", ".join([short, *(str(row.case[key]) for key in keys)])

    groups = groupby(rows, lambda row: [row.case[key] for key in ("map", *keys)])
    return [(title(group[0]), group) for group in (list(found) for _, found in groups)]


def _with_errors(cells: Sequence[Cell], least: float = 1) -> tuple[list[float], list[list[float]]]:
    """The means, and how far their intervals reach down, no further than ``least``, and up."""
    known = [cell if isinstance(cell, Estimate) else Estimate(math.nan, None, 0) for cell in cells]
    down = [min(cell.ci95 or 0.0, max(cell.mean - least, 0)) for cell in known]
    return [cell.mean for cell in known], [down, [cell.ci95 or 0.0 for cell in known]]


def _figure4(rows: Sequence[Row]) -> Figure:
    groups = _grouped(rows, "demand")
    figure, panels = _panels(len(groups), 2)
    for axes, letter, (title, group) in zip(panels, "abcd", groups, strict=True):
        means, errors = _with_errors([row.ours["beta"] for row in group])
        sizes = [row.case["size"] for row in group]
        axes.errorbar(
            sizes,
            means,
            errors,
            fmt="o-",
            color=BLUE,
            ms=4,
            capsize=2,
            label="mean and 95% interval",
        )
        axes.axhline(GOOD_ENOUGH, color=ORANGE, linestyle="--", label="2.5% above the optimum")
        axes.set(title=f"({letter}) {title}", xlabel="subgraph size", ylabel="mean β")
    _add_legend(figure)
    return figure


def _figure5(rows: Sequence[Row]) -> Figure:
    uniform, heavy = rows[:2]
    figure, panels = _panels(6, 3, height=3.4)
    shown = [(uniform, 4), (uniform, 8), (uniform, 13), (heavy, 8), (heavy, 15)]
    for axes, letter, (row, size) in zip(panels, "abcde", shown, strict=False):
        _draw_grid(axes, row, size, HEAVY_NODES if row is heavy else ())
        axes.set_title(f"({letter}) {row.case['demand']}, size {size}")
    axes = panels[-1]
    for row, colour, line in zip(
        rows, (BLUE, RED, ORANGE, GREEN), ("-", "--", ":", "-."), strict=True
    ):
        counts = [len(nodes) for nodes in row.traps.values()]
        label = f"{row.case['map']}, {row.case['demand']}"
        axes.plot(list(row.traps), counts, line, color=colour, label=label)
    axes.set(title="(f) traps at each size", xlabel="subgraph size", ylabel="trap nodes")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8)
    marks = [
        Line2D([], [], linestyle="", marker=marker, ms=10, color=colour, mfc=fill, label=label)
        for label, marker, colour, fill in (
            ("trap", "o", "black", "black"),
            ("optimum", "*", GREEN, GREEN),
            ("heavy node", "s", RED, "none"),
        )
    ]
    figure.legend(handles=marks, loc="outside lower center", ncols=3)
    return figure


def _draw_grid(axes: Axes, row: Row, size: int, heavy: Sequence[int]) -> None:
    def mark(nodes: Sequence[int], marker: str, **style: Any) -> None:
        xs, ys = [n % _GRID_SIDE for n in nodes], [-(n // _GRID_SIDE) for n in nodes]
        axes.plot(xs, ys, marker, **style)

    last = _GRID_SIDE - 1
    axes.hlines(range(-last, 1), 0, last, color=GREY, linewidth=1, zorder=0)
    axes.vlines(range(_GRID_SIDE), -last, 0, color=GREY, linewidth=1, zorder=0)
    mark(range(_GRID_SIDE**2), "o", color=GREY, mfc="white", ms=8)
    mark(row.traps.get(size, []), "o", color="black", ms=10)
    mark(heavy, "s", color=RED, mfc="none", mew=2, ms=15)
    mark([cast(int, row.ours["optimum"])], "*", color=GREEN, ms=18)
    axes.set_aspect("equal")
    axes.set_axis_off()


def _figure6(rows: Sequence[Row]) -> Figure:
    groups = _grouped(rows)
    figure, panels = _panels(len(groups), 2 if len(groups) <= 4 else 3)
    for axes, (title, group) in zip(panels, groups, strict=True):
        means, errors = _with_errors([row.ours["share"] for row in group], least=0)
        axes.bar([row.case["hops"] for row in group], means, yerr=errors, color=BLUE, capsize=2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(
            title=f"{title}, zipf:2, size {group[0].case['size']}",
            xlabel="hops from the host",
            ylabel="share of members",
            ylim=(0, None),
        )
    return figure


def _table4(rows: Sequence[Row]) -> Figure:
    groups = _grouped(rows)
    figure, panels = _panels(len(groups), 2 if len(groups) <= 4 else 3)
    for axes, (title, group) in zip(panels, groups, strict=True):
        series = {
            "cdsma": ([row.ours["beta"] for row in group], 0.0, "o", BLUE),
            "verified": ([row.ours["beta_verified"] for row in group], 0.2, "D", GREEN),
        }
        if group[0].paper:
            series["the paper"] = ([row.paper["beta"] for row in group], -0.2, "s", ORANGE)
        for label, (cells, shift, marker, colour) in series.items():
            means, errors = _with_errors(cells)
            places = [place + shift for place in range(len(group))]
            axes.errorbar(places, means, errors, fmt=marker, color=colour, capsize=2, label=label)
        axes.axhline(1, color=GREY, linewidth=1, zorder=0)
        names = [f"{row.case['routing']}\n{row.case['demand']}" for row in group]
        axes.set_xticks(range(len(group)), names)
        axes.set(title=title, ylabel="mean β, 95% interval")
    _add_legend(figure)
    return figure
