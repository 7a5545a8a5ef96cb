"""A lab as its user sees it, from outside the sandbox."""

import contextlib
import os
import select
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, get_args

import msgspec

from cdsma.errors import InputError, RunError
from cdsma.policies import absolute_name
from host_daemon import linux
from testbed.channel.calls import Apply, Ask, Call, Finish, Inspect, PlanData, Shell, Start, Status
from testbed.channel.connection import Endpoint, LabGone, lab_names, read_reply
from testbed.channel.worker_process import Orders, WorkerProcess, new_worker
from testbed.lab.execute import namespace_of
from testbed.network import criu
from testbed.network.checks import check_machine
from testbed.network.controller_process import check_app
from testbed.network.features import check_links
from testbed.network.managers import provide
from testbed.network.sandbox import enter_command
from testbed.record.events import Event, Finished
from testbed.record.planning import settings_from
from testbed.record.results import Result
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from testbed.spec.options import as_text, given
from testbed.spec.plan import Plan, make_plan
from testbed.spec.settings import LINK_OPTIONS, Settings, built_in
from testbed.spec.workloads import abilities

__all__ = ["Lab", "Status", "check_lab"]

CLOSE_TIMEOUT = 20.0


class NotSaved(RunError):
    """A run has its result, but its folder could not take that or all of its events."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def check_lab(plan: Plan) -> None:
    """Raise ``InputError`` if this machine cannot run the plan. Starts nothing."""
    check_machine(plan.graph, plan.settings, len(plan.services))
    provide(plan.settings.controller)
    if plan.settings.app is not None:
        check_app(plan.settings.app)
    if plan.settings.migrate == "process":
        criu.require()


def _as_plan(
    source: Plan | Settings | str | os.PathLike[str], options: dict[str, Any], *, stays_up: bool
) -> Plan:
    if isinstance(source, Plan):
        if options:
            raise InputError(f"A Plan has its options already. Put {', '.join(options)} in it.")
        return source
    typed = given(source) if isinstance(source, Settings) else {"topology": source}
    settings = settings_from(typed | options, live=True, stays_up=stays_up, warn=warnings.warn)
    return make_plan(settings, packets=True, warn=warnings.warn)


def _with_nodes_as_text(action: actions.Action) -> actions.Action:
    fields = msgspec.structs.fields(action)
    texts = (field.name for field in fields if str in (field.type, *get_args(field.type)))
    return msgspec.structs.replace(action, **{n: as_text(getattr(action, n)) for n in texts})


def _wiring(plan: Plan) -> dict[frozenset[str], dict[str, Any]]:
    """The links, without the values that can change in a running network."""
    return {
        frozenset(ends): {name: value for name, value in link.items() if name not in LINK_OPTIONS}
        for *ends, link in plan.graph.edges(data=True)
    }


class Lab:
    """A Mininet network with its daemons, controller and service. Usable from any thread.

    Its methods raise ``RunError`` once it has ended.

    It is ready, with clients sending, when the constructor returns. It ends with ``close``, at
    the end of a ``with`` block, or with this process, unless it is detached.

        with Lab("grid:3x3", routing="ecmp") as lab:
            print(lab.search())

    Args:
        plan: What ``cdsma run`` takes as its TOPOLOGY, or a ``Settings``, or a ``Plan``.
        folder: A new folder, or a ``RunFolder``, where events, logs and the result go.
        name: Lets ``Lab.attach`` and the command line find the lab.
        on_event: Called with each event, from a thread of its own.
        continuous: Search at once, and again whenever demand or the network changes.
            A plan with a trace always does.
        search_now: If false, a continuous lab begins only when ``search`` is called.
        detach: Let the lab outlive this process and the ``with`` block.
        started: The ``time.monotonic()`` that times count from. By default, now.
        options: Fields of ``Settings``, such as ``delay=2``. A ``Plan`` has its own.

    Raises:
        InputError: An option cannot be used, or this machine cannot run the lab.
        RunError: The lab did not start.
    """

    _worker: WorkerProcess | None

    def __init__(
        self,
        plan: Plan | Settings | str | os.PathLike[str],
        folder: RunFolder | str | os.PathLike[str] | None = None,
        *,
        name: str | None = None,
        on_event: Callable[[Event], None] | None = None,
        continuous: bool = False,
        search_now: bool = True,
        detach: bool = False,
        started: float | None = None,
        **options: Any,
    ) -> None:
        started = time.monotonic() if started is None else started
        plan = _as_plan(plan, options, stays_up=continuous)
        check_lab(plan)
        if folder is not None and not isinstance(folder, RunFolder):
            folder = RunFolder.create(Path(folder), plan)
        self._describe(name, plan, folder, continuous)
        self._stays, self._search_now = detach, search_now
        logs = str(folder.logs.absolute()) if folder else None
        settings = plan.settings
        app = None if settings.app is None else check_app(settings.app)
        orders = Orders(
            logs,
            settings.controller,
            len(plan.graph),
            not abilities(settings).live_in_daemons,
            app,
            len(plan.services),
        )
        try:
            with self._endpoint.listen() as listener:
                self._worker = new_worker(detach=detach)
                self._resources.callback(self._worker.kill)
                self._hold(self._worker.sandbox.pid)
                self._worker.begin(orders, listener)
            with self._explained(), self._endpoint.send(self._start(started)) as connection:
                if on_event is not None:
                    self._listen(on_event)
                read_reply(connection)
        except BaseException:
            self._end()
            raise

    def _describe(
        self, name: str | None, plan: Plan, folder: RunFolder | None, continuous: bool
    ) -> None:
        self.name = name
        self.plan = plan
        self.folder = folder
        self._continuous, self._search_now = continuous, True
        self._endpoint = Endpoint(name)
        self._resources = contextlib.ExitStack()
        self._worker = None
        self._process: int | None = None
        self._listener: threading.Thread | None = None
        self._finishes_heard = threading.Semaphore(0)
        self._finished = False
        self._stays = True
        self._closing = threading.Lock()

    @classmethod
    def attach(cls, name: str) -> "Lab":
        """A lab that is already up. It stays up unless ``close`` is called.

        Raises ``InputError`` if there is none of that name.
        """
        endpoint = Endpoint(name)
        if name not in (names := lab_names()):
            up = f"These are up: {', '.join(names)}." if names else "Start one with `cdsma up`."
            raise InputError(f"No lab named {name} is up. {up}")
        if os.geteuid():
            raise InputError("Reaching into a lab needs root. Run the command with sudo.")
        start = msgspec.convert(endpoint.call(Ask("start")), Start)
        folder = RunFolder(Path(start.folder)) if start.folder else None
        lab = cls.__new__(cls)
        lab._describe(name, start.plan.plan(), folder, start.continuous)
        lab._hold(start.pid)
        return lab

    @staticmethod
    def names() -> list[str]:
        """The named labs that are up."""
        return lab_names()

    def search(self, service: str | None = None) -> str:
        """Run one whole search, and return the node where the service has settled.

        Of several services all search, and the node is the first's, unless one is named.
        """
        return str(self._call(Ask("search", service)))

    def play_trace(self) -> None:
        """Return when the plan's trace has ended. It begins now, unless a search has begun it."""
        self._call(Ask("trace"))

    def finish(self) -> Result:
        """End the run: stop the clients, audit the store and save the result. The network stays.

        If the disk is full it raises ``NotSaved``, and can be called again when there is room.
        """
        finish = msgspec.convert(self._call(Ask("finish")), Finish)
        if not self._finished and self._listener is not None:
            self._finishes_heard.acquire(timeout=CLOSE_TIMEOUT)
        self._finished = True
        if finish.unsaved is not None and self.folder is not None:
            raise NotSaved(f"The run is not saved in full. {finish.unsaved}", finish.result)
        return finish.result

    def reset(self, plan: Plan, folder: RunFolder | None = None) -> None:
        """Begin another run on the same network, repaired, with fresh daemons and a fresh store.

        Raises ``InputError`` if the plan needs another network.
        """
        old, new = self.plan, plan
        if list(old.graph) != list(new.graph) or _wiring(old) != _wiring(new):
            raise InputError("A lab cannot be reset to another map. Start a new lab for it.")
        if [each.name for each in old.services] != [each.name for each in new.services]:
            raise InputError("A lab cannot be reset to other services. Start a new lab for them.")
        for name, value in built_in(old.settings).items():
            if value != getattr(new.settings, name):
                raise InputError(f"A lab cannot be reset to another {name}. Start a new lab.")
        check_links(plan.graph)
        self.plan, self.folder, self._finished = plan, folder, False
        self._call(self._start(time.monotonic()))

    def apply(self, action: actions.Action) -> None:
        """Carry out one of ``testbed.actions``, and return when it has taken effect.

        Raises ``InputError`` if it cannot be done in this lab, and ``RunError`` if it failed.
        """
        action = _with_nodes_as_text(action)
        # Files are named from this process's working folder, which the lab need not share.
        if isinstance(action, actions.SetDemand) and os.path.exists(action.demand):
            action = msgspec.structs.replace(action, demand=os.path.abspath(action.demand))
        elif isinstance(action, actions.SetPolicy):
            action = actions.SetPolicy(absolute_name(action.policy))
        self._call(Apply(action))

    def status(self, service: str | None = None) -> Status:
        """Where the service is, what is wrong, and the counts of searches, moves and requests.

        Of all services, or of the one that is named.
        """
        return msgspec.convert(self._call(Ask("status", service)), Status)

    def inspect(self, node: str | int) -> dict[str, Any]:
        """A node's ``counters``, its router's ``routes`` and its switch's ``flows``."""
        return dict(self._call(Inspect(str(node))))

    def events(self) -> Iterator[Event]:
        """The run's events so far, then each as it happens, until the lab ends."""
        return self._endpoint.events()

    def command(self, node: str | int, argv: Sequence[str], router: bool = False) -> list[str]:
        """Arguments for ``subprocess`` that run ``argv`` on a node's host, or on its router."""
        return [*enter_command(self.pid, namespace_of(self, str(node), router)), *argv]

    def shell(self, descriptors: Sequence[int] = (0, 1, 2)) -> None:
        """Run Mininet's CLI on the network, on these input, output and error descriptors."""
        with self._explained():
            self._endpoint.call(Shell(os.getcwd()), descriptors=tuple(descriptors))

    def close(self) -> None:
        """End the lab. A run that has a folder is finished first, so that its result is saved."""
        try:
            if self.folder is not None and not self._finished and self._process is not None:
                with contextlib.suppress(LabGone):
                    self.finish()
        finally:
            self._end()

    def __enter__(self) -> "Lab":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        if not self._stays:
            (self.close if kind is None else self._end)()

    def _start(self, started: float) -> Start:
        folder = str(self.folder.path.absolute()) if self.folder else None
        continuous = self._continuous or self.plan.trace is not None
        plan, mode = PlanData.of(self.plan), (continuous, self._search_now)
        return Start(plan, folder, self.name, self.pid, *mode, started)

    def _hold(self, pid: int) -> None:
        """Keep a handle that cannot come to mean another process."""
        self.pid = pid
        self._process = linux.pidfd_open(pid)
        self._resources.callback(os.close, self._process)

    def _listen(self, on_event: Callable[[Event], None]) -> None:
        events = self.events()

        def deliver() -> None:
            for event in events:
                on_event(event)
                if isinstance(event, Finished) and event.result is not None:
                    self._finishes_heard.release()

        self._listener = threading.Thread(target=deliver, name="lab events", daemon=True)
        self._listener.start()

    def _call(self, request: Call) -> Any:
        with self._explained():
            return self._endpoint.call(request)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except LabGone as error:
            if self._worker is not None and self._process is not None:
                last = self._worker.last_words()
                raise LabGone(f"{error} Its log ends: {last}" if last else str(error)) from None
            raise

    def _end(self) -> None:
        with self._closing, self._resources:
            process, self._process = self._process, None
            if process is None:
                return
            try:
                with contextlib.suppress(RunError):
                    self._endpoint.call(Ask("close"), timeout=CLOSE_TIMEOUT)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    linux.pidfd_send_signal(process, signal.SIGKILL)
                # The first process of a PID namespace is the last to end.
                ending = select.poll()
                ending.register(process, select.POLLIN)
                ending.poll()
                if self.folder is not None:
                    self.folder.give_to_caller()
        if self._listener is not None and self._listener is not threading.current_thread():
            self._listener.join(CLOSE_TIMEOUT)
