"""From options as somebody gave them, perhaps with an earlier run's folder, to settings."""

import difflib
from collections.abc import Mapping
from typing import Any

import msgspec

from cdsma.errors import InputError
from testbed.record.runfolder import is_run_folder, repeat_settings
from testbed.spec.plan import Warn
from testbed.spec.settings import OPTIONS, Settings


def settings_from(
    typed: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
    *,
    live: bool,
    stays_up: bool = False,
    warn: Warn | None = None,
) -> Settings:
    """Read each value as its flag would. A run's folder takes the place of ``defaults``."""
    given = parsed(typed)
    settings = Settings(**{**(defaults or {}), **given})
    if not is_run_folder(settings.topology):
        return settings
    others = {name: value for name, value in given.items() if name != "burst"}
    settings = repeat_settings(settings.topology, others, live=live)
    needs_steady_load = (
        stays_up
        or settings.policy == "hop"
        or any(
            value and OPTIONS[name].option.steady_load == "needs" for name, value in given.items()
        )
    )
    if settings.burst and not given.get("burst", not needs_steady_load):
        if warn is not None and live and "burst" not in given:
            warn("the saved run measured in bursts, and this one needs a steady load")
        # The window was fitted to the low rate between bursts.
        return msgspec.structs.replace(settings, burst=False, window=given.get("window"))
    return msgspec.structs.replace(settings, burst=given.get("burst", settings.burst))


def parsed(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Raises ``InputError`` for an unknown option, or a value of the wrong kind."""
    for name in typed.keys() - OPTIONS.keys():
        near = difflib.get_close_matches(name, OPTIONS, n=1)
        hint = f"Did you mean {near[0]}?" if near else "See `cdsma run --help-all`."
        raise InputError(f"There is no option {name!r}. {hint}")
    return {name: OPTIONS[name].parse(value) for name, value in typed.items()}
