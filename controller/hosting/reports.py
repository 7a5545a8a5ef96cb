"""Telling the lab, in words, what the apps print and what goes wrong in them."""

from __future__ import annotations

import json
import logging
import os
import sys
import traceback
from collections import Counter
from collections.abc import Iterable
from types import FrameType
from typing import Any, TextIO

MOST = 20
"""Reports of one kind about one app. The log has the rest."""


class Reports:
    """Lines of JSON, each with a ``kind``, an ``app`` and a ``text``."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.files: dict[str, str] = {}
        """The name of the app in each file."""
        self.starting: str | None = None
        """The app that is being imported or made."""
        self._counts: Counter[tuple[str, str | None]] = Counter()
        self._told: set[object] = set()

    def tell(self, kind: str, app: str | None = None, text: str = "", once: object = None) -> None:
        """Of reports with the same ``once``, only the first is made."""
        if self._counts[kind, app] > MOST or once in self._told:
            return
        if once is not None:
            self._told.add(once)
        self._counts[kind, app] += 1
        if self._counts[kind, app] > MOST:
            text = "(the rest is only in controller.log)"
        line = json.dumps({"kind": kind, "app": app, "text": text[:500]})
        os.write(self._descriptor, line.encode() + b"\n")

    def place(self, frames: Iterable[tuple[FrameType, int]]) -> tuple[str | None, str]:
        """The app at work in these frames, innermost first, and where in its file, if there."""
        running = None
        for frame, line in frames:
            if (app := self.files.get(frame.f_code.co_filename)) is not None:
                return app, f" (line {line})"
            # It may have inherited the code.
            module = sys.modules.get(type(frame.f_locals.get("self")).__module__)
            running = running or self.files.get(getattr(module, "__file__", ""))
        return running or self.starting, ""

    def caller(self) -> tuple[str | None, str]:
        return self.place(traceback.walk_stack(sys._getframe()))

    def error(self, kind: str, error: BaseException) -> None:
        app, line = self.place(reversed(list(traceback.walk_tb(error.__traceback__))))
        text = f"{type(error).__name__}: {error}".rstrip(": ")
        self.tell(kind, app, text + line, once=(app, line, type(error)))

    def where(self, *_: object) -> None:
        """Say what is running. For a signal, when the apps seem to hang."""
        places = [self.place(traceback.walk_stack(top)) for top in sys._current_frames().values()]
        self.tell("stuck", *max(places, key=lambda place: (place[1], place[0] or "")))


class Printing:
    """A stream that also reports each line that an app prints to it."""

    def __init__(self, stream: TextIO, reports: Reports) -> None:
        self._stream, self._reports, self._begun = stream, reports, ""

    def write(self, text: str) -> int:
        *lines, begun = (self._begun + text).split("\n")
        self._begun = begun[:500]
        if lines and (app := self._reports.caller()[0]) is not None:
            for line in filter(str.strip, lines):
                self._reports.tell("printed", app, line)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Logging(logging.Handler):
    """Reports what an app logs, and the errors that the framework logs for it and then ignores."""

    def __init__(self, reports: Reports) -> None:
        super().__init__(logging.INFO)
        self._reports = reports

    def emit(self, record: logging.LogRecord) -> None:
        framework = record.name.partition(".")[0] in ("ryu", "os_ken")
        if record.levelno >= logging.ERROR and (error := sys.exc_info()[1]) is not None:
            self._reports.error("error", error)
        elif not framework and (app := self._reports.caller()[0]) is not None:
            try:
                self._reports.tell("printed", app, record.getMessage())
            except (TypeError, ValueError) as mismatch:  # of a format and its arguments
                self._reports.error("error", mismatch)
