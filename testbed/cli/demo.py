"""``cdsma demo``: a run whose load suits the machine, and that fails unless it shows its point."""

from typing import Annotated

import typer
from msgspec.structs import asdict, replace

from cdsma.errors import InputError, RunError
from testbed.cli.options import Json, Out, takes_settings
from testbed.cli.output import stderr
from testbed.cli.run import Listen, Web, perform
from testbed.network import processors
from testbed.record import events
from testbed.record.wording import Names
from testbed.spec.options import given
from testbed.spec.plan import Plan
from testbed.spec.settings import Settings

MAP, START, SEED = "topozoo/Geant2012", "PT", 5
PATH = ["PT", "ES", "CH", "DE"]
"""What the model does with those. It holds for any window of 200 requests or more."""
PACE, WINDOW = 0.25, 3.0
LEAST_RATE, FULL_RATE = 100, 400

_RATE_PER_PROCESSOR = 220
"""With the links' delays, that many requests a second take a good half of one."""
_OF_THE_SHOW = {"pace", "step", "state_mb", "migrate", "service", "port", "controller", "datapath"}
"""Options that have no bearing on where the service goes."""


@takes_settings(topology=MAP, seed=SEED, pace=PACE)
def demo(
    settings: Settings,
    web: Web = False,
    listen: Listen = "127.0.0.1:0",
    out: Out = None,
    json: Json = False,
    redis: Annotated[
        bool, typer.Option("--redis", help="Serve Redis, with a client of it at every node.")
    ] = False,
) -> None:
    """Watch a service find its place on GÉANT, Europe's research backbone. Needs root."""
    audience = Audience(settings)
    if settings.slots is not None and "policy" not in given(settings):
        stderr.print("The demo uses --policy verified, under which services can exchange places.")
        settings = replace(settings, policy="verified")
    if redis:
        from testbed.lab import redis_demo

        if settings.service is not None or settings.port is not None:
            raise InputError("--redis is the service. Leave out --service and --port.")
        settings = replace(settings, service=redis_demo.command(), port=redis_demo.PORT)
    if settings.topology == MAP:
        settings = _staged(settings)
    plan = perform(settings, listen if web else None, out, json, redis=redis, watch=audience.see)
    audience.judge(plan)


def _staged(settings: Settings) -> Settings:
    if settings.start is None and settings.hosts is None:
        settings = replace(settings, start=START)
    if settings.delay is None:  # without the links' delays, latency is only noise
        settings = replace(settings, delay="map")
    if settings.rate is None and not settings.burst:
        room = processors.measure_room()
        if (rate := fitted_rate(room)) < FULL_RATE:
            said = f"The demo sends {rate} requests a second, not {FULL_RATE}: {_shortage(room)}."
            stderr.print(said, markup=False, soft_wrap=True)
        settings = replace(settings, rate=float(rate))
        # Several services share the rate, and for a trace the host fits the window.
        if settings.window is None and (settings.services or 1) == 1 and not settings.trace:
            settings = replace(settings, window=WINDOW)
    return settings


def fitted_rate(room: processors.Room) -> int:
    return min(max(50 * round(_RATE_PER_PROCESSOR * room.spare / 50), LEAST_RATE), FULL_RATE)


def _shortage(room: processors.Room) -> str:
    causes = []
    if room.stolen >= processors.MUCH_STOLEN:
        causes.append(f"the hypervisor takes {room.stolen:.0%} of the processors' time")
    if room.others >= 0.1 * room.processors:
        causes.append(f"other programs use {room.others / room.processors:.0%} of the processors")
    return ", and ".join(causes) or f"only {room.spare:.1f} processors' worth is free"


class Audience:
    """Follows the first search, for as long as nobody interferes with it."""

    def __init__(self, settings: Settings) -> None:
        usual = asdict(Settings(topology=MAP, seed=SEED))
        changed = {name for name, value in asdict(settings).items() if value != usual[name]}
        self._as_rehearsed = changed <= _OF_THE_SHOW
        self._names = Names([])
        self._path: list[str] = []
        self._failed_move: str | None = None
        self._settled = self._interfered = False

    def see(self, event: events.Event) -> None:
        if self._settled or self._interfered:
            return
        match event:
            case events.Begin(nodes=nodes):
                self._names = Names(nodes)
            case events.Acted(action=action):
                self._interfered = action["do"] not in ("search", "next-round")
            case events.Placed(host=host) if self._path[-1:] != [self._names(host)]:
                self._path.append(self._names(host))
            case events.Migrated(move=move) if move.error:
                self._failed_move = move.error
            case events.Settled():
                self._settled = True

    def judge(self, plan: Plan) -> None:
        """Raise ``RunError`` if that search ended, and did not show what the demo is for."""
        if not self._settled:
            return
        if self._failed_move:
            raise RunError(f"The demo failed: a move was undone. {self._failed_move}.")
        if self._as_rehearsed:
            right = PATH
        elif len(self._path) == 1 and len(plan.services) == 1 and plan.trace is None:
            from testbed.simulation import simulate_plan

            right = list(map(self._names, simulate_plan(plan).path))
        else:
            return
        if self._path != right:
            raise RunError(
                f"The demo failed: the service's path was {' → '.join(self._path)}, where its "
                f"clients' demand calls for {' → '.join(right)}. Either the machine fell behind, "
                "as any flags above say, or --window is too short."
            )
