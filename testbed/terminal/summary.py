"""The summary that ends a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.filesize import decimal
from rich.table import Table
from rich.text import Text

from testbed.record.events import Begin
from testbed.record.results import SERVICE_DATA, Latency, OverTime, Requests, Result, ServiceResult
from testbed.record.wording import (
    Names,
    carried,
    cost_unit,
    counted,
    figure,
    percent,
    printable,
    short_name,
)

MOST_MOVES = 8


def print_summary(
    result: Result, begin: Begin, folder: Path | None, *, console: Console | None = None
) -> None:
    """Print path, cost, messages, requests and service gap on standard output."""
    console = console or Console(highlight=False)
    rows = list(_rows(result, begin))
    console.print()
    if result.services:
        # Where nothing limits its width, the table's rows stay on one line each.
        wide = None if console.is_terminal else Console(file=console.file, width=400)
        (wide or console).print(_services(result.services, Names(begin.nodes)))
        console.print()
    if console.is_terminal:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", min_width=9)
        table.add_column(overflow="fold")
        for heading, text in rows:
            table.add_row(heading, text)
        console.print(table)
    else:
        for heading, text in rows:
            console.print(Text(f"{heading:<11}") + text, soft_wrap=True)
    if folder is not None:
        # Outside the table, so that a long path stays in one piece and can be copied.
        console.print(
            Text.assemble(("Saved in   ", "bold"), printable(str(folder))), soft_wrap=True
        )


def _services(services: Sequence[ServiceResult], name: Names) -> Table:
    table = Table(box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for heading in ("Service", "Requests", "Cost", "Best alone", "Path"):
        numbers = heading not in ("Service", "Path")
        table.add_column(heading, justify="right" if numbers else "left", overflow="fold")
    for each in services:
        path = [name(node) for node in each.path]
        if len(path) > MOST_MOVES:
            path[1 : 2 - MOST_MOVES] = ["…"]
        alone = "" if each.optimal_cost is None else figure(each.optimal_cost)
        cells = (short_name(each.name), percent(each.share), figure(each.cost), alone)
        table.add_row(*map(Text, cells), Text(" → ".join(path)))
    return table


def _rows(result: Result, begin: Begin) -> Iterator[tuple[str, Text]]:
    name, unit = Names(begin.nodes), cost_unit(begin.settings)
    moves = counted(result.migrations, "move")
    if result.services:
        nodes = counted(len({each.final for each in result.services}), "node")
        yield "Services", Text(f"{len(result.services)} on {nodes}, after {moves}")
    else:
        yield "Path", Text.assemble(" → ".join(map(name, result.path)), (f"  ({moves})", "dim"))
    yield "Cost", Text(_cost(result, unit))
    yield "Optimum", _optimum(result, name, unit)
    if over_time := result.over_time:
        yield from _over_time(over_time, name, unit)
    counts = {kind: traffic.count for kind, traffic in result.messages.items() if traffic.count}
    yield "Messages", _messages({k: n for k, n in counts.items() if k not in SERVICE_DATA})
    if data := {kind: count for kind, count in counts.items() if kind in SERVICE_DATA}:
        yield "Data", _messages(data)
    if result.requests is not None and not begin.settings.get("service"):
        yield "Requests", _requests(result.requests)
    if (before := result.latency_before) and (after := result.latency_after):
        yield "Latency", Text(_latency(before, "before" if result.migrations else ""))
        if result.migrations:
            yield "", Text(_latency(after, "after"))
    for n, move in enumerate(result.process_moves[-MOST_MOVES:]):
        text = f"{name(move.source)} → {name(move.target)}: {carried(move)}"
        yield "" if n else "Process", Text(text, "yellow" if move.error else "")
    if (earlier := len(result.process_moves) - MOST_MOVES) > 0:
        yield "", Text(f"and {counted(earlier, 'earlier move')}, in the result", "dim")
    if timing := result.timing:
        if result.migrations:
            yield "Gap", Text(f"the service paused for at most {figure(timing.max_gap_ms)} ms")
        settling = f"{timing.settle_s:.1f} s to settle, " if timing.settle_s else ""
        times = f"{timing.startup_s:.1f} s to start, {settling}{timing.total_s:.1f} s in all"
        yield "Time", Text(times)
    for note in result.notes:
        yield "Note", Text(printable(note))
    for flag in result.flags:
        yield "Flagged", Text(printable(flag), "yellow")


def _over_time(mean: OverTime, name: Names, unit: str) -> Iterator[tuple[str, Text]]:
    text = f"a mean of {figure(mean.cost)} {unit} in {mean.seconds:,.0f} s; "
    if mean.fixed_host is not None and mean.fixed_cost is not None:
        text += f"{figure(mean.fixed_cost)} at the best fixed host, {name(mean.fixed_host)}; "
    yield "Over time", Text(f"{text}{figure(mean.optimal_cost)} at an optimum that moves at once")
    took = f"{decimal(mean.state_bytes)} of state and {decimal(mean.control_bytes)} of messages"
    yield "", Text(f"it took {counted(mean.moves, 'move')}, {took}")
    if mean.served < 1:
        yield "Served", Text(f"{percent(mean.served)} of the demand, over the whole run", "yellow")


def _latency(latency: Latency, when: str) -> str:
    text = f"{figure(latency.mean_ms)} ms {when}".strip()
    parts = {"path": latency.path_ms, "standby": latency.standby_ms, "machine": latency.machine_ms}
    if known := [f"{name} {figure(ms)}" for name, ms in parts.items() if ms is not None]:
        text += f" = {' + '.join(known)}"
    return f"{text}; median {figure(latency.p50_ms)}, p95 {figure(latency.p95_ms)}"


def _cost(result: Result, unit: str) -> str:
    if not result.migrations or result.start_cost <= 0:
        return f"{figure(result.cost)} {unit} per request"
    change = result.cost / result.start_cost - 1
    return (
        f"{figure(result.start_cost)} → {figure(result.cost)} {unit} per request, "
        f"{abs(change):.0%} {'more' if change > 0 else 'less'}"
    )


def _optimum(result: Result, name: Names, unit: str) -> Text:
    if result.optimum is None or result.optimal_cost is None:
        return Text("not computed")
    where = "with the best assignment" if result.services else f"at {name(result.optimum)}"
    text = Text(f"{figure(result.optimal_cost)} {unit} {where}")
    if result.beta is None:
        return text
    if result.beta <= 1 + 1e-9:
        none = "none" if result.services else "no place"
        return text.append(": ").append(f"β = 1.000, {none} is better", "bold green")
    excess = f"β = {result.beta:.3f}, the cost is {result.beta - 1:.1%} above it"
    return text.append(": ").append(excess, "bold")


def _messages(counts: dict[str, int]) -> Text:
    kinds = ", ".join(f"{printable(k).replace('_', ' ')} {n:,}" for k, n in counts.items())
    return Text.assemble(f"{sum(counts.values()):,}", (f"  ({kinds})" if kinds else "", "dim"))


def _requests(requests: Requests) -> Text:
    text = Text.assemble(
        f"{requests.sent:,} sent, {requests.answered:,} answered, ",
        (f"{requests.lost:,} lost", "bold red" if requests.lost else "green"),
        ", ",
        (
            f"{requests.applied_twice:,} applied twice",
            "bold red" if requests.applied_twice else "green",
        ),
        f", {requests.retries:,} {'retry' if requests.retries == 1 else 'retries'}",
    )
    if requests.records_agree is False:
        text.append("; the clients' records disagree with the store", "bold red")
    return text
