"""Public: where a lab records a run."""

from testbed.record.runfolder import RunFolder

__all__ = ["RunFolder"]
