"""Waiting for a condition."""

import time


def wait_until(condition, what="the condition", timeout=60.0):
    """Return the first true value of ``condition()``. The timeout only ends a failing test."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value
