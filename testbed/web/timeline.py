"""When each event appears in a replay.

A run may be over in milliseconds, so it is cut into beats, one for each thing worth seeing, and
each beat is held until it can be read. Runs that are shown together take the same beat together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from testbed.record import events

BEAT_SECONDS = 2.0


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


def make_timeline(runs: Sequence[Sequence[events.Event]]) -> Timeline:
    beats = [_beats(run) for run in runs]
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


def _beats(run: Sequence[events.Event]) -> list[_Beat]:
    # Starting the lab is skipped: the replay opens on a service that is answering.
    now = max(
        next((event.t for event in run if isinstance(event, kind)), 0.0)
        for kind in (events.Placed, events.Ready)
    )
    beats = [_Beat("start")]
    for event in run:
        now = max(now, event.t)
        beat = beats[-1]
        if beat.times:
            beat.seconds = max(beat.seconds, now - beat.times[0])
        what = _opens(event)
        if beat.what == "outage" and isinstance(event, events.Health) and event.serving:
            what = "recovery"
        if what is not None and what != beat.what:
            beats.append(_Beat(what))
        beats[-1].times.append(now)
    return beats


def _opens(event: events.Event) -> str | None:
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
