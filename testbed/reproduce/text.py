"""The findings as tables, for the terminal, a text file and spreadsheets."""

import io
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from testbed.record.wording import counted
from testbed.reproduce.findings import Cell, Claim, Findings, MapUsed, Row, Span, agree
from testbed.reproduce.trials import LARGEST_SIZE
from testbed.study.statistics import Estimate
from topologies.tables import to_csv

TITLES = {
    "table1": "Table 1: scattered and clustered Zipf demand, with 10 nodes in the subgraph",
    "table2": "Table 2: the least subgraph size with a mean β of at most 1.025",
    "table3": "Table 3: cDSMA, LOM and hop under Zipf 1, by the start's hops from the optimum",
    "table4": "Table 4: single-path and multipath routing",
    "table5": "Table 5: only the nodes within a radius report",
    "figure4": "Figure 4: β against the subgraph's size",
    "figure5": "Figure 5: the subgraph size from which no node traps the service",
    "figure6": "Figure 6: how far the subgraph's members lie from the host",
    "hubs": "Section 6.1: of 100 starts, those that end at a hub other than the optimum",
    "ring": "Equation 8: the ring that traps cDSMA",
}
_ONLY_PLOTTED = ("figure4", "figure6")

_NOTES = {
    "table2": f"A dash means that no size up to {LARGEST_SIZE} was enough.",
    "table3": "The paper's values for this table are not to hand, so none is shown.",
    "table4": "Sizes are Table 2's, and the paper's on its own map. `verified` is our policy.",
    "table5": "All are per search, and savings are against no radius. Dd and Δ count as the paper "
    "does: in rounds that end in a move, and of reports only the members'. The last two count all.",
    "figure5": "The paper does not give the demand of its two heavy nodes, so two are tried. "
    "Our Barabási-Albert graph is another random draw than the paper's.",
    "hubs": "The mean over our graphs, with the least and the most. The paper counts on one graph, "
    "at a size that it does not give. A hub has at least twice the mean number of links.",
}
_TIES = {
    "random": "Single-path rows draw an order of ties for each observation.",
    "order": "Ties go by node order, so single-path rows hold for these nodes' names only.",
}
_DIGITS = {"contrast": 3, "moves": 2, "members": 1, "reports": 0, "messages_saved": 0}
_DIGITS |= {"delta_msg": 0}
_DIGITS |= dict.fromkeys(("starts_trapped", "hubs", "by_first_move", "dd_msg"), 1)


def short_title(name: str) -> str:
    return TITLES[name].partition(":")[0]


def disagreement(name: str, row: Row, key: str) -> str:
    case = ", ".join(
        value if isinstance(value, str) else f"{_heading(part)} {value}"
        for part, value in row.case.items()
    )
    ours, paper = _shown(key, row.ours[key]), _shown(key, row.paper[key])
    return f"{short_title(name)} ({case}): {_heading(key)} {ours} here, {paper} in the paper."


def contradiction(claim: Claim) -> str:
    found = ", ".join(f"{_measured(claim, each.ours)} on {each.map}" for each in claim.against)
    return (
        f"Section 6.3 ({claim.says}): not on {len(claim.against)} of "
        f"{counted(len(claim.maps), 'map')}. Mean {claim.measure} should be {_range(claim)}, "
        f"and is {found}."
    )


def report(findings: Findings) -> Iterator[RenderableType]:
    for name, rows in findings.experiments.items():
        if name not in _ONLY_PLOTTED:
            yield Text(TITLES[name], style="bold")
            yield _table(rows)
            if name in _NOTES:
                yield Text(_NOTES[name], style="dim")
            yield ""
    yield Text("Section 6.3: the claims about LOM, on the searches of Table 3", style="bold")
    for claim in findings.claims:
        yield Text(f"  {claim.says}: mean {claim.measure} is {_range(claim)}")
        for each in claim.maps:
            line = f"{_measured(claim, each.ours):>16}  {each.map}"
            yield Text(f"      {line}") if each.agrees else Text(f"    ≠ {line}", "yellow")
    yield Text(
        "The paper makes these claims in words, of its own maps. The ranges are ours.", "dim"
    )
    yield ""
    yield Text("Maps", style="bold")
    yield from (Text(f"  {_provenance(used)}") for used in findings.maps)
    yield ""
    yield Text("Against the paper", style="bold")
    agreeing = findings.compared - len(findings.disagreements)
    yield Text(
        f"  {agreeing} of {findings.compared} published values and claims agree with ours: the 95% "
        "intervals or ranges overlap, or exact values are equal."
        + (" These differ:" if findings.disagreements else "")
    )
    yield from (Text(f"  - {line}") for line in findings.disagreements)
    yield Text(
        f"  All our figures are from the graph model, with seed {findings.seed} and up to "
        f"{findings.runs} searches each. ± is a 95% interval, and ≤ the upper end of one that "
        f"begins at a β of 1. {_TIES[findings.ties]}"
    )


def as_plain_text(findings: Findings) -> str:
    file = io.StringIO()
    console = Console(file=file, width=160, color_system=None)
    for part in report(findings):
        console.print(part)
    return "".join(line.rstrip() + "\n" for line in file.getvalue().splitlines())


def as_csv(rows: Sequence[Row]) -> str:
    """One line for each value, with the paper's beside it."""

    def parts(cell: Cell) -> list[str | float]:
        if isinstance(cell, Estimate):
            return [cell.mean, "" if cell.ci95 is None else cell.ci95]
        return ["" if cell is None else cell.mean if isinstance(cell, Span) else cell, ""]

    def ends(cell: Cell) -> tuple[str | float, str | float]:
        if isinstance(cell, Span):
            return cell.least, cell.most
        return (cell.interval if isinstance(cell, Estimate) else None) or ("", "")

    lines: list[list[str | float]] = [
        [*rows[0].case, "measure", "value", "ci95", "paper_value", "paper_ci95", "from", "to"]
    ]
    for row in rows:
        case = [str(value) for value in row.case.values()]
        lines += [
            [*case, key, *parts(cell), *parts(row.paper.get(key)), *ends(cell)]
            for key, cell in row.ours.items()
        ]
    return to_csv(lines)


def _table(rows: Sequence[Row]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for key in rows[0].case:
        table.add_column(_heading(key), overflow="fold", no_wrap=key != "map")
    for key in rows[0].ours:
        table.add_column(
            _heading(key).replace(" ", "\n", key == "messages_saved"), justify="right", no_wrap=True
        )
    previous = None
    for row in rows:
        case = [Text(str(value)) for value in row.case.values()]
        if row.case["map"] == previous:
            case[0] = Text()
        previous = row.case["map"]
        table.add_row(*case, *(Text(_shown(key, cell)) for key, cell in row.ours.items()))
        if row.paper:
            table.add_row(
                Text("  paper"),
                *[""] * (len(case) - 1),
                *(_published(row, key) for key in row.ours),
                style="cyan",
            )
    return table


def _published(row: Row, key: str) -> Text:
    if key not in row.paper:
        return Text()
    shown = _shown(key, row.paper[key])
    return Text(shown) if agree(row.ours[key], row.paper[key]) else Text(f"≠ {shown}", "yellow")


def _heading(key: str) -> str:
    return key.replace("beta", "β").replace("delta", "Δ").replace("dd_", "Dd_").replace("_", " ")


def _shown(key: str, cell: Cell) -> str:
    digits = _DIGITS.get(key, 3)
    if isinstance(cell, Span):
        return f"{cell.mean:.{digits}f} ({cell.least:g} to {cell.most:g})"
    if isinstance(cell, Estimate) and cell.bounds and cell.mean - (cell.ci95 or 0) < 1:
        return f"{cell.mean:.{digits}f} (≤{cell.bounds[1]:.{digits}f})"
    if isinstance(cell, Estimate):
        return f"{cell.mean:.{digits}f}" + ("" if cell.ci95 is None else f"±{cell.ci95:.{digits}f}")
    if isinstance(cell, float):
        return f"{cell:.{digits}f}"
    return "-" if cell is None else str(cell)


def _measured(claim: Claim, ours: Estimate) -> str:
    return _shown("moves" if claim.measure.startswith("moves") else "beta", ours)


def _range(claim: Claim) -> str:
    if claim.least is None or claim.most is None:
        return f"at most {claim.most:g}" if claim.least is None else f"at least {claim.least:g}"
    return f"from {claim.least:g} to {claim.most:g}"


def _provenance(used: MapUsed) -> str:
    about = f"{used.name} ({used.nodes} nodes, {used.links} links)"
    if used.dataset is None:
        return f"{about} is not one of the paper's maps, so no published figure is beside it."
    return f"{about} matches the paper's dataset {used.dataset} in nodes, diameter and mean degree."
