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
        (wide or console).print(_services(result.services, begin))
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


def _services(services: Sequence[ServiceResult], begin: Begin) -> Table:
    name, traced = Names(begin.nodes), bool(begin.settings.get("trace"))
    figures = ("Moves",) if traced else ("Requests", "Cost", "Best alone")
    table = Table(box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for heading in ("Service", *figures, "Path"):
        numbers = heading not in ("Service", "Path")
        table.add_column(heading, justify="right" if numbers else "left", overflow="fold")
    for each in services:
        alone = "" if each.optimal_cost is None else figure(each.optimal_cost)
        cells = (
            [str(each.migrations)] if traced else [percent(each.share), figure(each.cost), alone]
        )
        table.add_row(Text(short_name(each.name)), *map(Text, cells), Text(_path(each.path, name)))
    return table


def _path(hosts: Sequence[str], name: Names) -> str:
    path = [name(node) for node in hosts]
    if len(path) > MOST_MOVES:
        path[1 : 2 - MOST_MOVES] = ["…"]
    return " → ".join(path)


def _rows(result: Result, begin: Begin) -> Iterator[tuple[str, Text]]:
    name, unit = Names(begin.nodes), cost_unit(begin.settings)
    moves, traced = counted(result.migrations, "move"), bool(begin.settings.get("trace"))
    if result.services:
        nodes = counted(len({each.final for each in result.services}), "node")
        yield "Services", Text(f"{len(result.services)} on {nodes}, after {moves}")
    else:
        path = _path(result.path, name) if traced else " → ".join(map(name, result.path))
        yield "Path", Text.assemble(path, (f"  ({moves})", "dim"))
    if not traced:  # Its first and last steps say little of a trace.
        yield "Cost", Text(_cost(result, unit))
        yield "Optimum", _optimum(result, name, unit)
    if over_time := result.over_time:
        yield from _over_time(over_time, name, unit, traced=traced)
    counts = {kind: traffic.count for kind, traffic in result.messages.items() if traffic.count}
    yield "Messages", _messages({k: n for k, n in counts.items() if k not in SERVICE_DATA})
    if data := {kind: count for kind, count in counts.items() if kind in SERVICE_DATA}:
        yield "Data", _messages(data)
    if result.requests is not None and not begin.settings.get("service"):
        yield "Requests", _requests(result.requests)
    if (before := result.latency_before) and (after := result.latency_after) and not traced:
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
        settling = f"{timing.settle_s:.1f} s to settle, " if timing.settle_s and not traced else ""
        times = f"{timing.startup_s:.1f} s to start, {settling}{timing.total_s:.1f} s in all"
        yield "Time", Text(times)
        if begin.settings.get("burst"):
            yield "Bursts", Text("lengthen the gap and the time to settle: see --no-burst")
    for note in result.notes:
        yield "Note", Text(printable(note))
    for flag in result.flags:
        yield "Flagged", Text(printable(flag), "yellow")


def _over_time(
    mean: OverTime, name: Names, unit: str, *, traced: bool
) -> Iterator[tuple[str, Text]]:
    span = counted(round(mean.steps or 0), "step") if traced else f"{mean.seconds or 0:,.0f} s"
    text = f"a mean of {figure(mean.cost)} {unit} in {span}; "
    if mean.fixed_cost is not None:
        where = "hosts" if mean.fixed_host is None else f"host, {name(mean.fixed_host)}"
        text += f"{figure(mean.fixed_cost)} at the best fixed {where}; "
    yield "Over time", Text(f"{text}{figure(mean.optimal_cost)} at an optimum that moves at once")
    if mean.state_bytes is not None and mean.control_bytes is not None:
        took = f"{decimal(mean.state_bytes)} of state and {decimal(mean.control_bytes)} of messages"
        yield "", Text(f"it took {counted(mean.moves, 'move')}, {took}")
    if mean.total_cost is not None and mean.offline_cost is not None and (traced or mean.move_cost):
        total = f"{figure(mean.total_cost)} {unit} a step"
        yield "Total", Text(f"{total}, of which {figure(mean.move_cost or 0)} for the moves")
        offline = Text(f"{figure(mean.offline_cost)} for one who knows the future")
        if mean.offline_cost:
            offline.append(": ").append(f"ratio {mean.total_cost / mean.offline_cost:.3f}", "bold")
        yield "Offline", offline
    if mean.lower_bound:
        yield "", Text("what the services are held against ignores --slots, so it is a lower bound")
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
