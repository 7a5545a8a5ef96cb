"""Serving the live page from threads of the calling process, outside the lab's sandbox."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.http import HttpProcessingError

from cdsma.errors import RunError
from testbed.record.events import Finished
from testbed.web.access import Access, listen_on
from testbed.web.routes import Routes

if TYPE_CHECKING:
    from testbed.lab.api import Lab

_GRACE_SECONDS = 0.3
"""How long the end waits for the last events, and then for browsers to take them."""


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request is answered with 400, and needs no traceback in the terminal."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


class Server:
    """A page that is being served at ``url``, which includes the token."""

    def __init__(self, url: str, viewed: threading.Event) -> None:
        self.url = url
        self._viewed = viewed

    def wait_for_viewer(self, timeout: float | None = None) -> bool:
        """Block until a browser has opened the page. Returns false if the time ran out first."""
        return self._viewed.wait(timeout)


@contextlib.contextmanager
def serve(lab: "Lab", *, listen: str = "127.0.0.1:0") -> Iterator[Server]:
    """Serve a lab's live page until the ``with`` block ends. The lab itself is left as it is.

    ``listen`` is ``ADDRESS:PORT``, where port 0 takes any free one. Gives a ``Server``, with
    the page's ``url``. Raises ``InputError`` if it cannot listen there.
    """
    with listen_on(listen) as listener, _loop_in_thread() as loop:
        address, port = listener.getsockname()[:2]
        access = Access(address)
        routes = Routes(lab, access)
        runner = asyncio.run_coroutine_threadsafe(_start(routes, listener), loop).result()
        drained = threading.Event()
        feed = (lab, loop, routes, drained)
        threading.Thread(target=_feed, args=feed, name="web feed", daemon=True).start()
        try:
            yield Server(access.url(port), routes.viewed)
        finally:
            if routes.viewed.is_set():
                drained.wait(_GRACE_SECONDS)
            loop.call_soon_threadsafe(routes.end)
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
            routes.close()


@contextlib.contextmanager
def _loop_in_thread() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="web server", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(routes: Routes, listener: socket.socket) -> web.AppRunner:
    runner = web.AppRunner(
        routes.application(),
        access_log=None,
        logger=_log,
        handler_cancellation=True,
        shutdown_timeout=_GRACE_SECONDS,
    )
    await runner.setup()
    await web.SockSite(runner, listener).start()
    return runner


def _feed(
    lab: "Lab", loop: asyncio.AbstractEventLoop, routes: Routes, drained: threading.Event
) -> None:
    """Copy the lab's events to the server, until the lab is gone or the loop is closed."""
    with contextlib.suppress(RuntimeError):
        with contextlib.suppress(RunError):
            for event in lab.events():
                loop.call_soon_threadsafe(routes.publish, event)
                (drained.set if isinstance(event, Finished) else drained.clear)()
        loop.call_soon_threadsafe(routes.end)
    drained.set()
