"""Public: what ``Lab.apply`` takes."""

from testbed.spec.actions import *  # noqa: F403
