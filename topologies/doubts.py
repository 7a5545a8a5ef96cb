"""Values that can be read, but probably do not mean what they seem to."""

import re
from collections.abc import Collection, Iterator, Mapping

Links = Collection[Mapping[str, float]]

_USUAL = {  # the unit that is assumed, the range of a map's largest value in it, a likelier name
    "capacity_mbps": ("Mbit/s", 0.0, 1e6, "capacity_bps"),
    "delay_ms": ("ms", 0.1, 2000.0, "delay_s or delay_us"),
    "length_km": ("km", 0.0, 40_000.0, "length_m"),
    "loss_percent": ("percent", 0.1, 101.0, "loss_fraction"),
}


def odd_units(links: Links, unitless: Collection[str]) -> Iterator[str]:
    """A note on each of these attributes whose size suggests another unit than ours."""
    for attribute, (unit, low, high, name) in _USUAL.items():
        largest = max(link.get(attribute, 0) for link in links) if attribute in unitless else 0
        if largest and not low <= largest < high:
            yield (
                f"the {attribute.partition('_')[0]} has no unit, and up to {largest:,.10g} {unit} "
                f"looks wrong: put the unit in its name, as in {name}"
            )


def stand_in(links: Links, attribute: str = "weight") -> float | None:
    """A value such as 999 or 65535, far above all others, which some write for no link."""
    largest = max((link.get(attribute, 0) for link in links), default=0)
    if not re.fullmatch(r"9{2,}|10{3,}|32767|65535|2147483647|4294967295", f"{largest:.0f}"):
        return largest if largest >= 1e15 else None
    rest = (value for link in links if (value := link.get(attribute, 0)) < largest)
    is_nines = f"{largest:.0f}".startswith("999")
    return largest if 0 < max(rest, default=0) * (2 if is_nines else 10) <= largest else None
