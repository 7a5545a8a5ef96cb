"""Public: what ``Lab.finish`` gives."""

from testbed.record.results import *  # noqa: F403
from testbed.record.results import RoundRecord as Round  # noqa: F401
