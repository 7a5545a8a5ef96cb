"""What the app remembers across a restart."""

from __future__ import annotations

import json
import os
from typing import Any

from controller.arbiter import Arbiter

STATE_FORMAT = 1
STATE_BYTES = 512


class StateFile:
    """One record, overwritten by a single write, so that no kill can leave half of one."""

    def __init__(self, path: str) -> None:
        self._fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self._written: dict[str, Any] | None = None

    def read(self) -> Arbiter:
        data = os.pread(self._fd, STATE_BYTES, 0)
        if not data:
            return Arbiter()
        try:
            state = json.loads(data)
            if state["format"] > STATE_FORMAT:
                raise SystemExit("CDSMA_STATE is from a newer cdsma. Upgrade, or name a new file.")
            return Arbiter(state)
        except (KeyError, TypeError, ValueError):
            raise SystemExit("CDSMA_STATE is not a state of this app. Name a new file.") from None

    def write(self, state: dict[str, Any]) -> None:
        if state != self._written:
            record = json.dumps({"format": STATE_FORMAT, "pid": os.getpid(), **state})
            os.pwrite(self._fd, record.encode().ljust(STATE_BYTES), 0)
            self._written = state
