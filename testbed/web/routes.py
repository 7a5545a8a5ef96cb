"""What the server answers: the page, the stream of events, actions and a node's details."""

import asyncio
import contextlib
from concurrent.futures import ThreadPoolExecutor
from threading import Event as Flag
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from cdsma.errors import InputError, RunError
from cdsma.policies import BUILT_IN
from testbed.record.events import Begin, Event
from testbed.spec import actions
from testbed.spec.refusals import service_among
from testbed.web.access import Access
from testbed.web.backlog import HISTORY_SECONDS, Backlog
from testbed.web.page import render_page
from testbed.web.scene import make_scene
from testbed.web.score import Scorer, fixed_in_advance, needs_scores
from traffic_gen.demand import is_model

if TYPE_CHECKING:
    from testbed.lab.api import Lab

_LARGEST_REQUEST = 16 * 1024
_ROW_SECONDS = 0.05
"""Services' worlds that come within this time are scored together."""
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Routes:
    """Its methods run on the server's event loop."""

    def __init__(self, lab: "Lab", access: Access) -> None:
        self.viewed = Flag()
        self._lab = lab
        self._access = access
        self._backlog = Backlog()
        self._scorer: Scorer | None = None
        self._scoring: asyncio.TimerHandle | None = None
        self._news = asyncio.Event()
        self._ended = False
        # However many browsers ask, the lab is inspected by one at a time.
        self._inspector = ThreadPoolExecutor(1, "web inspect")
        self._actor = ThreadPoolExecutor(2, "web action")
        plan = lab.plan
        self._policies = list(dict.fromkeys([*BUILT_IN, plan.settings.policy]))
        self._demands = ("map", plan.settings.demand)
        data = {
            "scene": make_scene(plan.graph),
            "policies": self._policies,
            "history_seconds": HISTORY_SECONDS,
        }
        self._html = render_page("live", f"{plan.name} · cdsma", data)

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=_LARGEST_REQUEST)
        app.router.add_get("/", self._page)
        app.router.add_get("/api/events", self._events, allow_head=False)
        app.router.add_get("/api/node", self._node, allow_head=False)
        app.router.add_post("/api/actions", self._act)
        app.on_response_prepare.append(_add_headers)
        return app

    def publish(self, event: Event) -> None:
        if isinstance(event, Begin):
            plan, scored = self._lab.plan, needs_scores(event)
            self._scorer = Scorer(plan, event, fixed_in_advance(plan)) if scored else None
        elif self._scorer and (score := self._scorer.take(event)):
            self._backlog.add(score)
        self._backlog.add(event)
        if self._scoring:
            self._scoring.cancel()
        if self._scorer and self._scorer.due:
            self._scoring = asyncio.get_running_loop().call_later(_ROW_SECONDS, self._publish_score)
        self._wake_readers()

    def _publish_score(self) -> None:
        assert self._scorer is not None
        self._backlog.add(self._scorer.score())
        self._wake_readers()

    def end(self) -> None:
        """No more events will come."""
        self._ended = True
        self._wake_readers()

    def close(self) -> None:
        for pool in (self._inspector, self._actor):
            pool.shutdown(wait=False, cancel_futures=True)

    def _wake_readers(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        refusal = self._access.refusal(
            host=request.headers.get("Host", ""),
            origin=request.headers.get("Origin"),
            token=request.query.get("token", bearer),
        )
        if refusal is not None:
            return _problem(403, refusal)
        try:
            return await handler(request)
        except web.HTTPClientError as error:
            return _problem(error.status, f"{error.reason}.")
        except InputError as error:
            return _problem(400, str(error))
        except RunError as error:
            return _problem(503, str(error))

    def _service(self, request: web.Request) -> str | None:
        """The one that a request names, if it names one."""
        names = [each.name for each in self._lab.plan.services]
        asked = request.query.get("service")
        return None if asked is None else names[service_among(names, asked)]

    async def _page(self, request: web.Request) -> web.Response:
        if (service := self._service(request)) != request.query.get("service"):
            raise web.HTTPFound(request.rel_url.update_query(service=str(service)))
        return web.Response(body=self._html, content_type="text/html", charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        service = self._service(request)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            self.viewed.set()
            number = 0
            while (entry := self._backlog.after(number)) or not self._ended:
                if entry is None:
                    await self._news.wait()
                    continue
                number = entry.number
                if service is None or entry.service in (None, service):
                    await response.write(b"data: %s\n\n" % entry.json)
            await response.write(b"event: end\ndata: {}\n\n")
        return response

    async def _node(self, request: web.Request) -> web.Response:
        if "name" not in request.query:
            raise InputError("Name a node: /api/node?name=NODE.")
        inspection = self._inspector.submit(self._lab.inspect, request.query["name"])
        details = await asyncio.wrap_future(inspection)
        return _json(200, details)

    async def _act(self, request: web.Request) -> web.Response:
        try:
            action = msgspec.json.decode(await request.read(), type=actions.Action)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            raise InputError(f"That is not an action: {error}.") from None
        self._check(action)
        await asyncio.wrap_future(self._actor.submit(self._lab.apply, action))
        return _json(200, {})

    def _check(self, action: actions.Action) -> None:
        """The token gives control of the lab, but not of the machine's files."""
        if isinstance(action, actions.SetPolicy) and action.policy not in self._policies:
            raise InputError(
                f"The page can choose only among these policies: {', '.join(self._policies)}. "
                "Load another with `cdsma event`."
            )
        if isinstance(action, actions.SetDemand) and not (
            is_model(action.demand) or action.demand in self._demands
        ):
            raise InputError("The page cannot name a demand file. Load one with `cdsma event`.")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _json(status: int, value: object) -> web.Response:
    body = msgspec.json.encode(value)
    return web.Response(status=status, body=body, content_type="application/json")


def _problem(status: int, text: str) -> web.Response:
    return _json(status, {"error": text})
