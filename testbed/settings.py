"""Public: every option of a run."""

from testbed.spec.settings import Settings

__all__ = ["Settings"]
