"""The live view: lines that stay for what has happened, and a footer for what is happening."""

import threading
from types import TracebackType

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from testbed.record import events
from testbed.record.wording import (
    ROUTINGS,
    Names,
    carried,
    cost_unit,
    counted,
    figure,
    printable,
    short_name,
)

_STEPS = {
    "advertise": "advertise",
    "measure": "measure",
    "subgraph": "subgraph",
    "ping": "ping",
    "decide": "decide",
    "handover": "hand over",
}
_NODE_FIELDS = ("node", "a", "b")
_BAR_WIDTH = 16
_OUTAGES = 3


class TerminalView:
    """Draws events on standard error. Where that is not a terminal, it prints plain lines.

    Use it as a context manager. ``on_event`` may be called from any thread.
    """

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True, highlight=False)
        self._animated = self._console.is_terminal and not self._console.is_dumb_terminal
        self._lock = threading.Lock()
        self._live: Live | None = None
        self._spinner = Spinner("dots", style="cyan")
        self._name = Names()
        self._unit = "hops"
        self._ready = "Every node's requests are answered"
        self._stage: str | None = None
        self._services: list[str] = []
        """Their names, if there are several."""
        self._worlds: dict[object, events.World] = {}
        self._searching: set[object] = set()
        self._phase: events.Phase | None = None
        self._tick: events.Tick | None = None
        self._host: str | None = None
        self._healths: dict[object, events.Health] = {}
        self._highest_cost = 0.0
        self._steps: int | None = None
        self._in_bursts = False
        """Of the trace, if there is one."""

    def __enter__(self) -> "TerminalView":
        if self._animated:
            self._live = Live(
                console=self._console, refresh_per_second=6, transient=True, redirect_stdout=False
            )
            self._live.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._lock:
            if self._live is not None:
                self._live.stop()
                self._live = None

    def on_event(self, event: events.Event) -> None:
        """Show one event."""
        with self._lock:
            line = self._take(event)
            service = None if isinstance(event, events.World) else getattr(event, "service", None)
            if line is not None and service:
                width = max(len(short_name(name)) for name in [service, *self._services])
                line = Text.assemble((short_name(service).ljust(width + 1), "bold"), line)
            if self._live is not None:
                self._live.update(self._footer(), refresh=True)
            if line is not None:
                self._console.print(line, soft_wrap=True)

    def _take(self, event: events.Event) -> Text | None:
        """Remember what the footer needs, and return the line that the event deserves, if any."""
        match event:
            case events.Begin():
                self._name = Names(event.nodes)
                self._unit = cost_unit(event.settings)
                self._services = event.services or []
                self._steps = event.settings.get("steps")
                self._in_bursts = bool(event.settings.get("burst"))
                if event.settings.get("service"):
                    self._ready = "The server is listening"
                return _heading(event)
            case events.Stage():
                self._stage, self._phase = printable(event.text), None
                return None if self._animated else Text(self._stage)
            case events.Ready():
                self._stage = None
                ready = "The lab is up, with requests blocked" if event.blocked else self._ready
                return Text(f"{ready}, after {event.t:.1f} s.", "dim")
            case events.World():
                before = self._step()
                self._worlds[event.service] = event
                if before is not None and self._step() is None:
                    return Text("The trace has ended.", "bold green")
            case events.Health():
                return self._health_changed(event)
            case events.Placed():
                self._host = event.host
                return self._placed(event)
            case events.Migrated():
                style = "yellow" if event.move.error else "dim"
                return Text(f"  image    {carried(event.move)}", style)
            case events.Phase():
                self._stage, self._phase = None, event
                self._searching.add(event.service)
            case events.Decided() if not self._steps:
                return self._decided(event)
            case events.Settled():
                self._searching.discard(event.service)
                if not self._searching:
                    self._phase = None
                if self._steps:
                    return None
                if self._services:
                    return Text(f"  settled  {self._name(event.host)}", "green")
                moves = counted(event.moves, "move")
                return Text(f"Settled at {self._name(event.host)} after {moves}.", "bold green")
            case events.Tick():
                self._tick = event
            case events.Rerouted(reroute=reroute):
                return Text(
                    f"At {reroute.at + reroute.seconds:.1f} s: OSPF converged, after "
                    f"{reroute.seconds:.1f} s. {counted(reroute.delayed, 'request')} had to wait."
                )
            case events.Acted():
                return self._acted(event)
            case events.Note(source=str(source)):
                return Text(printable(f"{source}: {event.text}"))
            case events.Note():
                return Text(f"warning: {printable(event.text)}", "yellow")
            case events.Finished():
                self._stage = self._phase = self._tick = None
        return None

    def _health_changed(self, event: events.Health) -> Text | None:
        before = self._healths.get(event.service, events.Health())
        self._healths[event.service] = event
        if event.unsaved != before.unsaved:
            if event.unsaved is None:
                return Text("The events are saved again, and none is missing.", "dim")
            return Text(f"warning: {printable(event.unsaved)} Events wait in memory.", "yellow")
        if event.outage is None:
            return Text(f"At {event.t:.1f} s: the outage is over.") if before.outage else None
        # A share that only wavers is left to the footer.
        if event.outage != before.outage and (event.unserved or not before.outage):
            return Text(f"At {event.t:.1f} s: {printable(event.outage)}", "bold red")
        return None

    def _placed(self, event: events.Placed) -> Text | None:
        host = (self._name(event.host), "bold")
        if event.reason == "start":
            return Text.assemble("  start    ", host, self._cost_at(event))
        if event.reason == "standby":
            return None
        verb = "  move     " if event.reason == "move" else "  takeover "
        gap = "" if event.gap_ms is None else f"  gap {figure(event.gap_ms)} ms"
        gap += ", in bursts" if gap and self._in_bursts else ""
        step = "" if (at := self._step()) is None else f"  in step {at + 1}"
        return Text.assemble((verb, "cyan"), host, self._cost_at(event), (gap + step, "dim"))

    def _step(self) -> int | None:
        """Of the trace, while it plays."""
        steps = (world.trace_step for world in self._worlds.values())
        return max((step for step in steps if isinstance(step, int)), default=None)

    def _cost_at(self, event: events.Placed) -> Text:
        """The true cost at the host, with a bar whose first part is the optimum's cost."""
        node, world = event.host, self._worlds.get(event.service)
        if world is None or node not in world.costs:
            return Text()
        cost = world.costs[node]
        self._highest_cost = max(self._highest_cost, cost)
        text = Text(" " * max(2, 16 - len(self._name(node))))
        if self._animated and 0 < self._highest_cost < float("inf"):
            scale = _BAR_WIDTH / self._highest_cost
            unavoidable = round(min(world.optimal_cost or 0.0, cost) * scale)
            length = round(cost * scale)
            text.append("━" * unavoidable, "blue")
            text.append(
                ("━" * (length - unavoidable)).ljust(_BAR_WIDTH - unavoidable + 1), "yellow"
            )
        return text.append(f"{figure(cost)} {self._unit}")

    def _decided(self, event: events.Decided) -> Text | None:
        if self._services:
            return self._competed(event)
        number = f"round {self._phase.round}" if self._phase else "round"
        candidates = counted(len(event.subgraph), "candidate")
        if event.target is None:
            verdict = f"of {candidates}, no new one is cheaper than {self._name(event.host)}"
        else:
            verdict = f"of {candidates}, {self._name(event.target)} is chosen"
        return Text(f"  {number:<8} {verdict}", "dim")

    def _competed(self, event: events.Decided) -> Text | None:
        """Of several services' rounds, only those that another service stood in the way of."""
        if event.exchange and event.target is not None:
            other = short_name(event.exchange)
            return Text(f"  exchange with {other}, at {self._name(event.target)}", "magenta")
        if event.full and event.target is None:
            return Text(f"  full     {self._name(event.full[0])} would be better", "dim")
        return None

    def _acted(self, event: events.Acted) -> Text:
        words = [str(event.action.get("do", "")).replace("-", " ")]
        for field, value in event.action.items():
            if field in _NODE_FIELDS and value is not None:
                words.append(self._name(str(value)))
            elif field != "do" and value is not None:
                words.append(f"{field}={value}")
        return Text(f"At {event.t:.1f} s: {printable(' '.join(words))}", "magenta")

    def _footer(self) -> RenderableType:
        rows: list[RenderableType] = []
        healths = self._healths.values()
        outages = dict.fromkeys(each.outage for each in healths if each.outage and self._tick)
        rows += [Text(printable(outage), "bold red") for outage in list(outages)[:_OUTAGES]]
        if doing := self._doing():
            self._spinner.update(text=doing)
            rows.append(self._spinner)
        if tick := self._tick:
            status = f"  {tick.answered:,} of {counted(tick.sent, 'request')} answered"
            if self._host is not None and not self._services and all(h.serving for h in healths):
                status += f" · service at {self._name(self._host)}"
            if (step := self._step()) is not None:
                status += f" · step {step + 1} of {self._steps}"
            if tick.latency_ms is not None:
                status += f" · latency {figure(tick.latency_ms)} ms"
            rows.append(Text(status, "dim", no_wrap=True, overflow="ellipsis"))
        return Group(*rows)

    def _doing(self) -> Text | None:
        if self._stage is not None:
            return Text(self._stage)
        if self._phase is None:
            return None
        if self._phase.phase == "waiting":
            return Text(f"round {self._phase.round} waits for the presenter")
        if self._services:
            return Text(f"{len(self._searching)} of {len(self._services)} services are searching")
        steps = (
            Text(label, "bold cyan reverse" if step == self._phase.phase else "dim")
            for step, label in _STEPS.items()
        )
        return Text.assemble(f"round {self._phase.round:<2} ", Text(" › ", "none").join(steps))


def _heading(event: events.Begin) -> Text:
    routing = str(event.settings.get("routing"))
    facts = (
        f"{counted(len(event.nodes), 'node')}, {counted(len(event.links), 'link')}, "
        f"{ROUTINGS.get(routing, printable(routing))} routing, "
        f"{'real packets' if event.mode == 'packets' else 'graph model'}"
    )
    if event.services:
        slots = event.settings.get("slots")
        facts += f", {len(event.services)} services"
        facts += f", {counted(slots, 'slot')} a node" if isinstance(slots, int) else ""
    if isinstance(steps := event.settings.get("steps"), int):
        facts += f", {counted(steps, 'step')}"
        if event.mode == "packets":
            facts += f" of {event.settings.get('step_length', 0):g} s"
    return Text.assemble((printable(event.name), "bold"), ": ", facts)
