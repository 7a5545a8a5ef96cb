"""The figures that are compared between the arms, and how each is written."""

from dataclasses import dataclass

from testbed.study.records import MOMENTS, RunRecord
from testbed.study.statistics import Estimate

_LATENCY_KEYS = {
    f"latency_{when}_{part}_ms": (when, f"{part}_ms")
    for when in MOMENTS
    for part in ("mean", "p95", "path", "standby", "machine")
}


def latency_figures(run: RunRecord) -> dict[str, float | None]:
    """Those beside the medians."""
    return {
        key: getattr(run.latency.get(when), field, None)
        for key, (when, field) in _LATENCY_KEYS.items()
    }


@dataclass(frozen=True)
class Metric:
    key: str
    """A field of ``RunRecord``, or a key of ``latency_figures``."""
    name: str
    unit: str = ""
    decimals: int = 2
    scale: float = 1.0
    """From the stored value to ``unit``."""
    lumpy: bool = False
    """Whether it moves in jumps, with the path that the service takes."""

    def of(self, run: RunRecord) -> float | None:
        value: float | None = getattr(run, self.key, None)
        return latency_figures(run)[self.key] if self.key in _LATENCY_KEYS else value

    @property
    def is_latency(self) -> bool:
        return self.key.startswith("latency")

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

    def mean(self, estimate: Estimate, *, signed: bool = False) -> str:
        text = self.number(estimate.mean, signed=signed)
        return f"{text} {self.spread(estimate, signed=signed)}".strip()

    def spread(self, estimate: Estimate, *, signed: bool = False) -> str:
        """The 95% interval, to go after the mean."""
        if estimate.bounds:
            return f"({self.interval(estimate, signed=signed)})"
        return "" if estimate.ci95 is None else f"± {self.number(estimate.ci95)}"

    def interval(self, estimate: Estimate, *, signed: bool = True) -> str:
        if estimate.interval is None:
            return "–"
        return " to ".join(self.number(end, signed=signed) for end in estimate.interval)


BETA = Metric("beta", "β", decimals=4, lumpy=True)
COST = Metric("cost", "Cost", decimals=3, lumpy=True)
BUSIEST_LINK = Metric("busiest_link", "Busiest link", "% of demand", 1, 100)
THROUGHPUT_BEFORE = Metric("throughput_before_mbps", "Throughput before", "Mbit/s")
THROUGHPUT_AFTER = Metric("throughput_after_mbps", "Throughput after", "Mbit/s")

METRICS = (
    BETA,
    COST,
    Metric("migrations", "Moves", lumpy=True),
    BUSIEST_LINK,
    THROUGHPUT_BEFORE,
    THROUGHPUT_AFTER,
    Metric("settle_s", "Time to settle", "s"),
    Metric("messages", "Control messages", decimals=0, lumpy=True),
    Metric("message_bytes", "Control traffic", "kB", 1, 1e-3, lumpy=True),
    Metric("gap_ms", "Service gap", "ms", 1),
    Metric("latency_before_mean_ms", "Mean latency before", "ms"),
    Metric("latency_before_ms", "Median latency before", "ms"),
    Metric("latency_after_mean_ms", "Mean latency after", "ms"),
    Metric("latency_after_ms", "Median latency after", "ms"),
    Metric("latency_after_p95_ms", "95th percentile latency after", "ms"),
    Metric("latency_after_path_ms", "Time on the path after", "ms"),
    Metric("latency_after_standby_ms", "Wait for the standby after", "ms"),
    Metric("latency_after_machine_ms", "Time in the machine after", "ms"),
    Metric("load_error", "Worst load error", "% of demand", 2, 100),
    Metric("background_mbps", "Background load", "Mbit/s"),
)


def effect_text(effect_size: float | None) -> str:
    return "–" if effect_size is None else f"{effect_size:+.2f}".replace("-", "−")


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return "–"
    return "< 0.001" if p_value < 0.001 else f"{p_value:.{3 if p_value < 0.1 else 2}f}"
