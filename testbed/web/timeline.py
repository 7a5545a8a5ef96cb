"""When each event appears in a replay.

A run may be over in milliseconds, so it is cut into beats, one for each thing worth seeing, and
each beat is held until it can be read. Runs that are shown together take the same beat together.
In a trace a beat is a step, and with several services on packets it is a move.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from testbed.record import events
from testbed.web.recording import Shown

BEAT_SECONDS = 2.0
LONGEST_SHOW = 180.0
"""The beats of a trace or of many services get shorter, to fit in this many seconds if they can."""

_SHORTEST_BEAT = 0.1
_STAGES = ("advertise", "measure", "subgraph", "ping", "decide", "handover", "move", "settled")


@dataclass
class _Beat:
    what: str
    times: list[float] = field(default_factory=list)
    seconds: float = BEAT_SECONDS


@dataclass
class Timeline:
    moments: list[list[float]]
    """For each run, the second at which each of its events appears."""
    stops: list[float]
    """The last moment of each beat, for stepping through them."""
    seconds: float


def make_timeline(runs: Sequence[Sequence[Shown]], service: str | None = None) -> Timeline:
    """On packets, only the phases of ``service`` are held, of several."""
    beats = [_beats_of(run, service) for run in runs]
    for together in zip(*beats, strict=False):
        if len({beat.what for beat in together}) > 1:
            break
        longest = max(beat.seconds for beat in together)
        for beat in together:
            beat.seconds = longest

    moments: list[list[float]] = [[] for _ in runs]
    ends = set()
    for own_moments, own_beats in zip(moments, beats, strict=True):
        start = 0.0
        for beat in own_beats:
            end = round(start + beat.seconds, 1)
            last = round(end - 0.1, 1)
            own_moments += [round(min(start + t - beat.times[0], last), 2) for t in beat.times]
            ends.add(last)
            start = end
    return Timeline(moments, sorted(ends), max(ends))


def side_by_side(run: Sequence[Shown]) -> list[Shown]:
    """The model's services take turns. This shows a round of each at once, as on packets."""
    keys, wave, stages = [], 0, dict[object, int]()
    for event in run:
        what = _opens(event)
        if what is None and not isinstance(event, events.Measured):
            keys.append((wave, len(_STAGES) if stages else -1))
            continue
        assert isinstance(event, events.AboutService)
        stage = _STAGES.index(what or "measure")
        if stage < stages.get(event.service, 0) and isinstance(event, events.Phase):
            wave, stages = wave + 1, {}
        stages[event.service] = max(stage, stages.get(event.service, 0))
        keys.append((wave, stages[event.service]))
    return [run[index] for index in sorted(range(len(run)), key=keys.__getitem__)]


def _beats_of(run: Sequence[Shown], service: str | None) -> list[_Beat]:
    begin = run[0]
    assert isinstance(begin, events.Begin)
    modelled, traced = begin.mode == "model", bool(begin.settings.get("trace"))
    if traced and modelled:
        return _modelled_steps(run)
    if traced:
        return _beats(run, _opens_step, least=_SHORTEST_BEAT)
    if modelled or not begin.services:
        return _beats(run, _opens)
    if service in begin.services:
        return _beats(run, lambda e: _opens(e) if getattr(e, "service", None) == service else None)
    moves = sum(_opens_move(event) is not None for event in run)
    return _beats(run, _opens_move, least=_fitted(moves + 1))


def _fitted(beats: int) -> float:
    return max(round(min(BEAT_SECONDS, LONGEST_SHOW / beats), 1), _SHORTEST_BEAT)


def _beats(
    run: Sequence[Shown], opens: Callable[[Shown], str | None], least: float = BEAT_SECONDS
) -> list[_Beat]:
    # Starting the lab is skipped: the replay opens on a service that is answering.
    starts = [e.t for e in run if isinstance(e, events.Placed) and e.reason == "start"]
    services = len(getattr(run[0], "services", None) or [None])
    ready = next((event.t for event in run if isinstance(event, events.Ready)), 0.0)
    now = max([ready, *starts[:services]])
    beats = [_Beat("start")]
    for event in run:
        now = max(now, event.t)
        beat = beats[-1]
        if beat.times:
            beat.seconds = max(beat.seconds, now - beat.times[0])
        what = opens(event)
        if beat.what == "outage" and isinstance(event, events.Health) and event.serving:
            what = "recovery"
        if what is not None and what != beat.what:
            beats.append(_Beat(what, seconds=least))
        beats[-1].times.append(now)
    return beats


def _modelled_steps(run: Sequence[Shown]) -> list[_Beat]:
    """All steps are as long. The users go first, and the moves share the step's second half."""
    steps: list[tuple[str, list[Shown]]] = [("start", [])]
    for event in run:
        what = _opens_step(event)
        if what is None and isinstance(event, events.World) and len(steps) > 1:
            what = "end"
        if what not in (None, steps[-1][0]):
            steps.append((str(what), []))
        steps[-1][1].append(event)
    seconds, beats = _fitted(len(steps)), []
    for what, told in steps:
        moves, made, part = sum(_opens(event) == "move" for event in told), 0, 0.0
        beat = _Beat(what, seconds=seconds)
        for event in told:
            made += _opens(event) == "move"
            if _opens(event) is not None:
                part = 0.35 + 0.35 * made / max(moves, 1)
            beat.times.append(part * seconds)
        beats.append(beat)
    return beats


def _opens(event: Shown) -> str | None:
    """What the beat is about that ``event`` would begin."""
    match event:
        case events.Phase():
            return event.phase
        case events.Decided():
            return "decide"
        case events.Placed(reason="move" | "takeover"):
            return event.reason
        case events.Health(serving=False):
            return "outage"
        case events.Settled():
            return "settled"
    return None


def _opens_step(event: Shown) -> str | None:
    match event:
        case events.World(trace_step=int(step)):
            return f"step {step}"
    return None


def _opens_move(event: Shown) -> str | None:
    match event:
        case events.Decided(target=str()):
            return f"{event.service} to {event.target}"
        case events.Placed(reason="move" | "takeover"):
            return f"{event.service} at {event.host}"
    return None
