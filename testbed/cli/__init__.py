"""The command line: one module for each command or family of commands."""

import time

STARTED = time.monotonic()
"""What a run's times count from, so that imports count as start-up.

The process's own age would include the launcher's installing, since that ends in ``exec``.
"""
