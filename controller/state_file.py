"""What the app remembers across a restart."""

from __future__ import annotations

import json
import os
from typing import Any

from controller.arbiter import Arbiter

STATE_FORMAT = 1
STATE_BYTES = 512


class StateFile:
    """A record for each service. One write replaces one, so that no kill can leave half of it.

    The first record also says how the app is doing, for whoever started it.
    """

    def __init__(self, path: str) -> None:
        self._fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self._written: dict[int, dict[str, Any]] = {}

    def read(self, service: int = 0) -> Arbiter:
        data = os.pread(self._fd, STATE_BYTES, service * STATE_BYTES)
        if not any(data):
            return Arbiter(None, service)
        try:
            state = json.loads(data)
            if state["format"] > STATE_FORMAT:
                raise SystemExit("CDSMA_STATE is from a newer cdsma. Upgrade, or name a new file.")
            return Arbiter(state, service)
        except (KeyError, TypeError, ValueError):
            raise SystemExit("CDSMA_STATE is not a state of this app. Name a new file.") from None

    def write(self, state: dict[str, Any], service: int = 0) -> None:
        if state != self._written.get(service):
            record = json.dumps({"format": STATE_FORMAT, "pid": os.getpid(), **state})
            os.pwrite(self._fd, record.encode().ljust(STATE_BYTES), service * STATE_BYTES)
            self._written[service] = state
