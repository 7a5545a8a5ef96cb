"""What has lately been in the way of requests, so that a flag can name its cause."""

PAUSE = "the lab stood still"
OUTAGE = "the service was not answering"
CUT_OFF = "some nodes could not reach the service"
CONTROL_LOSS = "control packets were being dropped"
REROUTING = "OSPF was finding new routes"
UNPLUGGED = "a link to a switch had been taken down by hand"
BLOCKED = "your Ryu app was stopping requests"
FULL_LINK = "a link was full"
HEAVY_LOSS = "the links were losing many packets"

HEAVY_LOSS_PERCENT = 5.0

AFTERMATH = 3.0
"""Seconds in which clients are still retrying and catching up."""


class Impairments:
    def __init__(self) -> None:
        self._until: dict[str | None, tuple[float, str]] = {}
        self._latest = 0.0, OUTAGE

    def note(self, cause: str, now: float, node: str | None = None) -> None:
        """With no node, it impaired all, and explains whatever follows from it."""
        self._latest = self._until[node] = now + AFTERMATH, cause

    def at(self, now: float, node: str | None = None) -> str | None:
        """With no node, what impaired any."""
        found = self._until.get(None), self._latest if node is None else self._until.get(node)
        return next((each[1] for each in found if each is not None and now < each[0]), None)
