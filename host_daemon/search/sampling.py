"""The two ways in which a round gets the requests that it counts. Nothing else tells them apart."""

import math
from collections.abc import Collection

from host_daemon.messages import Advertisement, BurstOver
from host_daemon.search.config import SearchConfig
from host_daemon.search.effects import Burst, Mark, Send
from host_daemon.search.outbox import Outbox, Steps

ATTEMPTS = 10
"""Unanswered requests after which a node is taken to be down."""
BURST_SILENCE = 3
"""Timeouts without a marked request after which all bursts are taken to be over."""


class Windows:
    """Nodes mark their requests as they fall due, and report when the window is over."""

    most_strays = 0.01
    """The share of requests that may go to an earlier host. Open vSwitch forwards by its cache for
    a moment after it has confirmed a new rule."""

    def start(self, advertisement: Advertisement, now: float) -> Mark | Burst:
        """What a node does on hearing of a round."""
        return Mark(advertisement.round.colour, now + advertisement.window)

    def reports_due(
        self, outbox: Outbox, advertisement: Advertisement, began: float, done: Collection[int]
    ) -> Steps[float]:
        """The host's part. ``done`` fills with the nodes that say that they have sent all."""
        yield from ()
        return began + advertisement.window + outbox.config.timeout_s

    def polls_to_join(self, config: SearchConfig) -> int:
        """How many polls go by while a node that heard of the round from one takes its sample."""
        return math.ceil(config.window / config.timeout_s)


class Bursts(Windows):
    """Nodes send a window's requests at once, and report when the host says that all have."""

    most_strays = 0.0
    """That moment can catch much of a burst, which is cheap to repeat."""

    def start(self, advertisement: Advertisement, now: float) -> Mark | Burst:
        return Burst(advertisement.round, advertisement.window)

    def reports_due(
        self, outbox: Outbox, advertisement: Advertisement, began: float, done: Collection[int]
    ) -> Steps[float]:
        config = outbox.config
        # On lossy links some word is nearly always lost, and polls make up for that sooner.
        seen, silence = None, config.resend_s or BURST_SILENCE * config.timeout_s
        while len(done) < config.nodes:
            before, seen = seen, (len(done), outbox.participant.report().delivered)
            if seen == before:
                break
            yield from outbox.wait(silence, lambda: len(done) == config.nodes)
        over = BurstOver(advertisement.round, advertisement.window, advertisement.radius)
        outbox.effects += [Send(node, over) for node in range(config.nodes)]
        return outbox.now + (config.resend_s or 2 * config.timeout_s)

    def polls_to_join(self, config: SearchConfig) -> int:
        return ATTEMPTS


def sampling_of(config: SearchConfig) -> Windows:
    return Bursts() if config.burst else Windows()
