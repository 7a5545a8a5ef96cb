"""Where the processors' time goes: to us, to other programs, or to a hypervisor."""

import contextlib
import os
import time
from pathlib import Path
from typing import NamedTuple

MUCH_STOLEN = 0.1
"""From this share on, stolen time is named as the cause when a lab falls behind."""

_TICK = 1 / os.sysconf("SC_CLK_TCK")


class Times(NamedTuple):
    """In seconds since boot, over all the processors that this process may use."""

    busy: float
    stolen: float

    @classmethod
    def now(cls, proc: Path = Path("/proc")) -> "Times":
        ours, busy, stolen = {f"cpu{n}" for n in os.sched_getaffinity(0)}, 0, 0
        for name, *ticks in map(str.split, (proc / "stat").read_text().splitlines()):
            if name in ours:
                user, nice, system, _, _, hard, soft, steal = map(int, ticks[:8])
                busy, stolen = busy + user + nice + system + hard + soft, stolen + steal
        return cls(busy * _TICK, stolen * _TICK)

    def stolen_since(self, before: "Times") -> float:
        """Of the time in which the processors had work, the share that the hypervisor kept."""
        stolen = self.stolen - before.stolen
        return stolen / max(stolen + self.busy - before.busy, _TICK)


class Room(NamedTuple):
    processors: int
    others: float
    """How many processors' worth other programs use."""
    stolen: float

    @property
    def spare(self) -> float:
        return max(0.0, self.processors * (1 - self.stolen) - self.others)


def measure_room(seconds: float = 0.3) -> Room:
    """It keeps a processor busy meanwhile, since no time is stolen from an idle one."""
    began, before, own = time.monotonic(), Times.now(), _used_by(os.getpid())
    while time.monotonic() < began + seconds:
        pass
    after, own = Times.now(), _used_by(os.getpid()) - own
    others = max(0.0, after.busy - before.busy - own) / (time.monotonic() - began)
    return Room(len(os.sched_getaffinity(0)), others, after.stolen_since(before))


def _used_by(pid: int) -> float:
    """The processor time of a process and all its descendants."""
    used = 0.0
    with contextlib.suppress(OSError):  # it has just ended
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        used = _TICK * sum(map(int, fields[11:15]))
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            used += sum(_used_by(int(child)) for child in children.read_text().split())
    return used
