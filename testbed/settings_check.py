"""The checks of settings that need no map: types, ranges and combinations."""

import math

import msgspec

from cdsma.errors import InputError
from testbed.settings import Settings

# setting: (least, most). A setting that is None is not checked.
_RANGES: dict[str, tuple[float, float]] = {
    "size": (2, math.inf),
    "radius": (1, math.inf),
    "lom_radius": (1, math.inf),
    "seed": (0, 2**63 - 1),
    "rate": (1, 1_000_000),
    "window": (0.01, 3600),
    "state_mb": (0, 100),
    "port": (1, 65535),
    "interval": (0.01, 86_400),
    "pace": (0, 60),
}
_LINK_VALUES = {"--delay": (0, 1000, "milliseconds"), "--capacity": (0.01, 1_000_000, "Mbit/s")}


def check_settings(settings: Settings, *, packets: bool) -> None:
    """Raise ``InputError`` for the first setting that cannot be used."""
    try:
        msgspec.convert(msgspec.structs.asdict(settings), Settings)
    except msgspec.ValidationError as error:
        raise InputError(f"A setting cannot be used: {str(error).replace('$.', '')}.") from None
    for name, (least, most) in _RANGES.items():
        value = getattr(settings, name)
        if value is not None and not least <= value <= most:
            allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
            raise InputError(f"--{name.replace('_', '-')} must be {allowed}, not {value}.")
    if settings.alpha is not None and not 0 < settings.alpha <= 1:
        raise InputError(
            f"--alpha must be above 0 and at most 1, not {settings.alpha}. For 6%, write 0.06."
        )
    for flag, text in (("--delay", settings.delay), ("--capacity", settings.capacity)):
        if text is not None:
            link_value(text, flag)
    _check_combinations(settings, packets)


def link_value(text: str, flag: str) -> float | None:
    """The number given to ``--delay`` or ``--capacity``, or ``None`` for ``map``."""
    if text.strip().lower() == "map":
        return None
    least, most, unit = _LINK_VALUES[flag]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(
            f"{flag} must be `map` or a number of {unit} from {least} to {most:,}, not {text!r}."
        )
    return value


def _check_combinations(settings: Settings, packets: bool) -> None:
    no_delay = settings.delay is None or link_value(settings.delay, "--delay") == 0
    problems = {
        "Give --size or --alpha, not both.": None not in (settings.size, settings.alpha),
        "--hosts names no node. List some, or leave it out to let all host.": settings.hosts == (),
        "--routing theory exists only in the model. Use sp or ecmp, or `cdsma simulate`.": (
            packets and settings.routing == "theory"
        ),
        "--distance rtt needs links that take time: add --delay map or --delay MS.": (
            settings.distance == "rtt" and no_delay
        ),
        "--lom-radius cannot be more than --radius, beyond which no node reports.": (
            settings.policy == "lom" and settings.lom_radius > (settings.radius or math.inf)
        ),
        "--service is empty. Give the command that starts your server.": (
            settings.service is not None and not settings.service.strip()
        ),
        "--service and --port go together: give the server's command and its port.": (
            (settings.service is None) != (settings.port is None)
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise InputError(message)
