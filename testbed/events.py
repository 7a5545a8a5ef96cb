"""Public: what ``Lab.events`` gives."""

from testbed.record.events import *  # noqa: F403
