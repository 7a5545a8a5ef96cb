"""The app that is loaded ahead of the user's. It loads them, watches them, and reports to the lab.

==============  ==========================================================
CDSMA_APPS      the apps, as they are on the command line, joined by commas
CDSMA_REPORTS   the descriptor to write reports to
CDSMA_SWITCHES  how many switches there are
==============  ==========================================================
"""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
from collections import OrderedDict
from types import ModuleType
from typing import Any

if not __package__:  # as in controller/app.py
    sys.modules["controller"] = ModuleType("controller")
    sys.modules["controller"].__path__ = [os.path.dirname(os.path.dirname(__file__))]

from controller.framework import (
    App,
    AppManager,
    accept_many_at_once,
    cfg,
    controller,
    handler,
    hub,
    ofp,
    ofp_event,
    ofproto_protocol,
)
from controller.hosting import loading, switches
from controller.hosting.reports import Logging, Printing, Reports

_REMEMBERED = 4096
"""Messages, to name one that a switch refuses."""
_QUIET, _LONGEST_SETTLING = 0.1, 3.0
_SETTLED = b"cdsma"
_ANY_STATE = [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER]

_reports = Reports(int(os.environ.get("CDSMA_REPORTS", "2")))
_apps = os.environ.get("CDSMA_APPS", "").split(",")


def _refuse(app: str, why: str) -> None:
    _reports.tell("failed", app, why)
    raise SystemExit(why)


def _watch_loading() -> None:
    load, instantiate = AppManager.load_app, AppManager._instantiate

    def load_app(manager: Any, name: str) -> Any:
        if name not in _apps:
            return load(manager, name)
        _reports.starting = app = loading.name_of(name)
        _reports.tell("loading", app)
        if (found := loading.load(name, _reports)) is None:
            _refuse(app, "it has no app. Define a subclass of RyuApp in it")
        if found.__name__ in (other.__name__ for other in manager.applications_cls.values()):
            _refuse(app, f"another app's class is also called {found.__name__}. Rename one")
        _reports.starting = None
        return found

    def make(manager: Any, name: str | None, kind: Any, *args: Any, **kwargs: Any) -> Any:
        if name in _apps:
            _reports.starting = app = loading.name_of(str(name))
            versions = ofproto_protocol._supported_versions
            if versions.isdisjoint(kind.OFP_VERSIONS or versions):
                _refuse(app, "it has no version of OpenFlow in common with the other apps")
        made = instantiate(manager, name, kind, *args, **kwargs)
        _reports.starting = None
        return made

    AppManager.load_app, AppManager._instantiate = load_app, make


def _watch_output() -> None:
    def failed(kind: Any, error: BaseException, trace: Any) -> None:
        sys.__excepthook__(kind, error, trace)
        _reports.error("failed", error)
        os._exit(1)  # The apps' threads would keep the process.

    def thread_failed(failure: Any) -> None:
        sys.__excepthook__(failure.exc_type, failure.exc_value, failure.exc_traceback)
        _reports.error("error", failure.exc_value)

    sys.excepthook, threading.excepthook = failed, thread_failed
    sys.stdout = Printing(sys.stdout, _reports)
    logging.getLogger().addHandler(Logging(_reports))
    signal.signal(signal.SIGUSR1, _reports.where)


class HostOfApps(App):  # type: ignore[misc]
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._switches = int(os.environ["CDSMA_SWITCHES"])
        self._connected: dict[int, Any] = {}
        self._settled: set[int] = set()
        self._sent: OrderedDict[tuple[int, int], tuple[Any, str | None, str]] = OrderedDict()
        self._last_rule_at = 0.0
        send = controller.Datapath.send_msg

        def send_msg(datapath: Any, message: Any, *args: Any, **kwargs: Any) -> Any:
            queued = send(datapath, message, *args, **kwargs)
            self._remember(datapath, message)
            for rule in switches.passing_rules(datapath, message):
                send(datapath, rule)
            return queued

        controller.Datapath.send_msg = send_msg

    def start(self) -> Any:
        # An app that names no version would get the newest, which few are written for.
        if ofp.OFP_VERSION in ofproto_protocol._supported_versions:
            ofproto_protocol.set_app_supported_versions([ofp.OFP_VERSION])
        contexts = AppManager.get_instance().contexts.values()
        if any(type(each).__name__ == "WSGIApplication" for each in contexts):
            _reports.tell("rest", None, str(cfg.CONF.wsapi_port))
        self.threads.append(hub.spawn(self._settle))
        return super().start()

    def _remember(self, datapath: Any, message: Any) -> None:
        place: tuple[str | None, str] = None, ""
        if type(message).__name__.endswith("Mod"):
            self._last_rule_at, place = time.monotonic(), _reports.caller()
        self._sent[id(datapath), message.xid] = message, *place
        if len(self._sent) > _REMEMBERED:
            self._sent.popitem(last=False)

    def _settle(self) -> None:
        """Let the apps give their first rules, so that every start sees the same ones."""
        while len(self._connected) < self._switches:
            hub.sleep(_QUIET / 5)
        apps, since = AppManager.get_instance().applications, time.monotonic()
        while time.monotonic() < since + _LONGEST_SETTLING:
            hub.sleep(_QUIET)
            idle = all(app.events.empty() for app in list(apps.values()))
            if idle and time.monotonic() > self._last_rule_at + _QUIET:
                break
        # A barrier's reply would puzzle the apps that wait for their own.
        while late := self._connected.keys() - self._settled:
            for datapath in filter(None, map(self._connected.get, late)):
                datapath.send_msg(datapath.ofproto_parser.OFPEchoRequest(datapath, _SETTLED))
            hub.sleep(_QUIET)
        _reports.tell("ready")

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_connect(self, event: Any) -> None:
        self._connected[event.datapath.id] = event.datapath

    @handler.set_ev_cls(ofp_event.EventOFPEchoReply, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_echo(self, event: Any) -> None:
        if event.msg.data == _SETTLED:
            self._settled.add(event.msg.datapath.id)

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, _ANY_STATE)  # type: ignore[untyped-decorator]
    def on_error(self, event: Any) -> None:
        error, datapath = event.msg, event.msg.datapath
        message, app, line = self._sent.get((id(datapath), error.xid), (None, None, ""))
        what = "a message" if message is None else switches.described(message)
        why = switches.reason(error)
        text = f"s{(datapath.id or 1) - 1} refused {what}{line}: {why}"
        print(text, file=sys.stderr)
        _reports.tell("refused", app, text, once=(app, line or what, why))


if "CDSMA_APPS" in os.environ:
    accept_many_at_once()
    loading.accept_both_frameworks()
    _watch_loading()
    _watch_output()
