"""The key-value service, its hand-over and its hot standby. See ``docs/service.md``."""

from host_daemon.service.effects import STEPS

__all__ = ["STEPS"]
