"""The figures that are compared between the arms, and how each is written."""

import difflib
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, Protocol

from cdsma.errors import InputError
from topologies.source import shown

if TYPE_CHECKING:
    from testbed.study.statistics import Estimate


class _Run(Protocol):
    def figure(self, key: str) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Metric:
    key: str
    """Its column in ``runs.csv``."""
    name: str
    unit: str = ""
    decimals: int = 2
    scale: float = 1.0
    """From the stored value to ``unit``."""
    lumpy: bool = False
    """Whether it moves in jumps, with the path that the service takes."""
    words: tuple[str, ...] = ()
    """What ``--metric`` takes beside the key."""
    margin: float = 0.05
    """The default, as a share of the lower mean."""
    most: float | None = None
    """The top of its scale."""
    headroom: int = 2
    """Where no top is known, it is taken to reach this many times as far as any run showed.
    Times get more, since one stall can multiply them."""
    model: Literal["same", "other", "none"] = "none"
    """Whether the model has it, and if so whether it counts the same things as packets do."""
    steady: bool = False
    """Bursts distort it."""
    check: bool = False
    """It checks the lab, and is no finding about the arms."""
    is_placement: bool = False
    only: Literal["search", "over time"] | None = None
    """The kind of study that has it."""
    more_is_better: bool = False

    def of(self, run: _Run) -> float | None:
        return run.figure(self.key)

    @property
    def is_latency(self) -> bool:
        return self.key.startswith("latency")

    @property
    def noun(self) -> str:
        """In a sentence."""
        return self.name[0].lower() + self.name[1:]

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def number(self, value: float, *, signed: bool = False) -> str:
        """A value that rounds to zero keeps its sign, which says which side of zero it is on."""
        text = f"{abs(value * self.scale):,.{self.decimals}f}"
        if abs(value) < 1e-12:
            return text
        return ("−" if value < 0 else "+" if signed else "") + text

    def amount(self, value: float, *, signed: bool = False) -> str:
        """The number with its unit. Percentages differ by points."""
        text = self.number(value, signed=signed)
        if self.unit.startswith("%"):
            return f"{text} points" if signed else text + self.unit
        return f"{text} {self.unit}".strip()

    def mean(self, estimate: "Estimate", *, signed: bool = False) -> str:
        text = self.number(estimate.mean, signed=signed)
        return f"{text} {self.spread(estimate, signed=signed)}".strip()

    def spread(self, estimate: "Estimate", *, signed: bool = False) -> str:
        """The 95% interval, to go after the mean."""
        if estimate.bounds:
            return f"({self.interval(estimate, signed=signed)})"
        return "" if estimate.ci95 is None else f"± {self.number(estimate.ci95)}"

    def interval(self, estimate: "Estimate", *, signed: bool = True) -> str:
        if estimate.interval is None:
            return "–"
        return " to ".join(self.number(end, signed=signed) for end in estimate.interval)


_Placement = partial(Metric, lumpy=True, margin=0.005, model="same", is_placement=True)
_Timed = partial(Metric, unit="ms", steady=True, headroom=5)
_OverTime = partial(Metric, only="over time")
_Throughput = partial(Metric, unit="Mbit/s", more_is_better=True)

BETA = _Placement("beta", "β", decimals=4, words=("β",), only="search")
COST = _Placement("cost", "Cost", decimals=3)
TOTAL_COST = _Placement("total_cost", "Total cost", decimals=3, only="over time", margin=0.02)
MOVES = Metric("migrations", "Moves", lumpy=True, words=("moves",), model="same")
BUSIEST_LINK = Metric(
    "busiest_link", "Busiest link", "% of demand", 1, 100, most=1, model="same", only="search"
)
THROUGHPUT_BEFORE = _Throughput("throughput_before_mbps", "Throughput before")
THROUGHPUT_AFTER = _Throughput("throughput_after_mbps", "Throughput after", words=("throughput",))

METRICS = (
    BETA,
    TOTAL_COST,
    COST,
    _OverTime("move_cost", "Price of moves", decimals=3, lumpy=True, model="other"),
    MOVES,
    _OverTime(
        "state_bytes", "Data moved", "MB", 2, 1e-6, lumpy=True, words=("bytes_moved", "bytes")
    ),
    _OverTime("paused_ms", "Paused time", "ms", 1, words=("paused", "paused_time"), headroom=5),
    _OverTime(
        "served",
        "Share served",
        "% of demand",
        2,
        100,
        words=("share_served",),
        margin=0.01,
        most=1,
        more_is_better=True,
    ),
    BUSIEST_LINK,
    THROUGHPUT_BEFORE,
    THROUGHPUT_AFTER,
    _Timed("settle_s", "Time to settle", unit="s", words=("settle",), only="search"),
    Metric("messages", "Control messages", decimals=0, lumpy=True, model="other"),
    Metric("message_bytes", "Control traffic", "kB", 1, 1e-3, lumpy=True),
    _Timed("gap_ms", "Service gap", decimals=1, words=("gap",)),
    _Timed("latency_before_mean_ms", "Mean latency before"),
    _Timed("latency_before_ms", "Median latency before"),
    _Timed("latency_before_p95_ms", "95th percentile latency before"),
    _Timed("latency_after_mean_ms", "Mean latency after", words=("latency", "mean_latency")),
    _Timed("latency_after_ms", "Median latency after", words=("median_latency",)),
    _Timed("latency_after_p95_ms", "95th percentile latency after", words=("p95_latency", "p95")),
    _Timed("latency_after_path_ms", "Time on the path after"),
    _Timed("latency_after_standby_ms", "Wait for the standby after"),
    _Timed("latency_after_machine_ms", "Time in the machine after", check=True),
    Metric("load_error", "Worst load error", "% of demand", 2, 100, check=True),
    Metric("background_mbps", "Background load", "Mbit/s", check=True),
)
BY_KEY = {metric.key: metric for metric in METRICS}


def metric_named(text: str) -> Metric:
    """The figure that ``--metric`` names. The order of a name's words does not matter."""

    def words(name: str) -> list[str]:
        return sorted(name.lower().replace("-", " ").replace("_", " ").split())

    names = {name: metric for metric in METRICS for name in (metric.key, *metric.words)}
    found = next((metric for name, metric in names.items() if words(name) == words(text)), None)
    if found and found.check:
        raise InputError(f"--metric cannot be {found.key}: it checks the lab, and not the arms.")
    if found:
        return found
    usable = [name.replace("_", "-") for name, metric in names.items() if not metric.check]
    near = difflib.get_close_matches(text.lower(), usable, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"Use one of {', '.join(usable)}."
    raise InputError(f"--metric cannot be {shown(text)}. {hint}")


def effect_text(effect_size: float | None) -> str:
    return "–" if effect_size is None else f"{effect_size:+.2f}".replace("-", "−")


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return "–"
    return "< 0.001" if p_value < 0.001 else f"{p_value:.{3 if p_value < 0.1 else 2}f}"
