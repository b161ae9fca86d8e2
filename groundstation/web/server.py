"""The dashboard's server. The page polls, so a browser that stalls has nothing queued for it here."""

import asyncio
import json
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from groundstation.common.connections import Connections
from groundstation.common.errors import GroundstationError
from groundstation.common.html import plotly_script_path
from groundstation.common.network import Address
from groundstation.common.origin import Origin
from groundstation.common.utc import stamp
from groundstation.flight.model import Flight
from groundstation.recording.logbook import MAX_NOTE_CHARACTERS, Line, Logbook
from groundstation.scans.message import Message, to_json
from groundstation.track.maps import FORMATS, draw
from groundstation.track.tracker import Tracker
from groundstation.web.access import Access, is_from_the_page, is_from_this_pc
from groundstation.web.history import History
from groundstation.web.path import drawn_path
from groundstation.web.quantities import Quantities

_STATIC = Path(__file__).with_name("static")
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _KINDS}
_FILES |= {"/": _STATIC / "index.html", "/plotly.js": plotly_script_path()}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_KEPT_OPEN_S, _ANSWERED_WITHIN_S = 30.0, 120.0
_MAX_REQUEST_BYTES = 16 * MAX_NOTE_CHARACTERS

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _json(message: Message) -> web.Response:
    return web.Response(text=to_json(message), content_type="application/json")


def _event(line: Line) -> Message:
    entry = line.entry
    return {
        "number": line.number,
        **stamp(entry.time_s),
        "kind": entry.kind,
        "text": entry.text,
        "recording": line.recording,
    }


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A garbled request, such as one for https://, gets its 400 and needs no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


@dataclass(frozen=True)
class Shown:
    """Where the page's contents come from. Each is asked anew, since another flight replaces its keepers."""

    state: Callable[[], Message]
    now_s: Callable[[], float]
    history: Callable[[], History]
    tracker: Callable[[], Tracker]
    track_origin: Callable[[], Origin]
    logbook: Logbook
    sweep: Callable[[str], Message]
    """A module's latest."""


class Dashboard:
    def __init__(self, listener: socket.socket, address: Address, flight: Flight, shown: Shown) -> None:
        self._listener, self._flight, self._shown = listener, flight, shown
        self._access, self._connections = Access(listener, address), Connections()

    async def run(self) -> None:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if not self._access.may_read(request):
                raise web.HTTPForbidden(text="Open the dashboard by the address that the station printed.")
            if request.transport:
                self._connections.allow(request.transport, _ANSWERED_WITHIN_S)
            response = await handler(request)
            response.headers.update(_HEADERS)
            return response

        app = web.Application(middlewares=[guard], client_max_size=_MAX_REQUEST_BYTES)
        routes = {
            "/flight": self._describe,
            "/state": self._now,
            "/sparks": self._sparks,
            "/history": self._series,
            "/pairs": self._pairs,
            "/sweep": self._sweep,
            "/events": self._events,
            "/path": self._path,
        } | {f"/track.{ending}": self._map_file for ending in FORMATS}
        app.add_routes(
            [web.get(path, handler) for path, handler in (routes | dict.fromkeys(_FILES, _file)).items()]
        )
        app.router.add_post("/note", self._note)
        logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, keepalive_timeout=_KEPT_OPEN_S)
        await runner.setup()
        assert runner.server
        try:
            with closing(await self._connections.serve(self._listener, runner.server)):
                await asyncio.Event().wait()
        finally:
            await runner.cleanup()

    async def _describe(self, request: web.Request) -> web.Response:
        notes = {"note_characters": MAX_NOTE_CHARACTERS} if is_from_this_pc(request) else {}
        return _json(Quantities(self._flight).describe() | notes)

    async def _note(self, request: web.Request) -> web.Response:
        if not (is_from_this_pc(request) and is_from_the_page(request)):
            raise web.HTTPForbidden(
                text="a note can be written only on the station's own PC, in its own page"
            )
        try:
            text = json.loads(await request.read())["text"]
        except (ValueError, LookupError, TypeError, RecursionError, ConnectionError):
            text = None
        if not isinstance(text, str):
            raise web.HTTPBadRequest(text='a note is sent as {"text": "what happened"}')
        try:
            return _json(dict(stamp(self._shown.logbook.note(text).time_s)))
        except GroundstationError as refusal:
            raise web.HTTPBadRequest(text=str(refusal)) from None

    async def _now(self, _: web.Request) -> web.Response:
        return _json(self._shown.state())

    async def _sparks(self, _: web.Request) -> web.Response:
        return _json({"lines": self._shown.history().sparks(self._shown.now_s())})

    async def _sweep(self, request: web.Request) -> web.Response:
        return _json(self._shown.sweep(request.query.get("module", "")))

    async def _events(self, _: web.Request) -> web.Response:
        return _json({"events": [_event(line) for line in reversed(self._shown.logbook.lines())]})

    async def _path(self, _: web.Request) -> web.Response:
        return _json(drawn_path(self._shown.tracker()))

    async def _map_file(self, request: web.Request) -> web.Response:
        ending, origin = request.path.rpartition(".")[2], self._shown.track_origin()
        form, drawing = FORMATS[ending], draw(self._shown.tracker(), self._flight.name, origin)
        name = f"track{'' if origin is Origin.LIVE else f'-{origin}'}.{ending}"
        return web.Response(
            text=await asyncio.to_thread(form.write, drawing),  # a long flight takes a moment
            content_type=form.media_type,
            headers={"Content-Disposition": f'attachment; filename="{name}"'},
        )

    def _columns(self, request: web.Request) -> list[int]:
        try:
            columns = [int(text) for text in request.query.get("columns", "").split(",") if text][:64]
            if not all(0 <= column < self._shown.history().columns for column in columns):
                raise ValueError
        except ValueError:
            raise web.HTTPBadRequest(text="columns are numbers that /flight lists") from None
        return columns

    async def _pairs(self, request: web.Request) -> web.Response:
        if len(columns := self._columns(request)) != 2:
            raise web.HTTPBadRequest(text="give two columns")
        return _json(self._shown.history().pairs(*columns))

    async def _series(self, request: web.Request) -> web.Response:
        query, columns, span_s = request.query, self._columns(request), None
        try:
            if "from_ms" in query:
                span_s = (float(query["from_ms"]) / 1000, float(query["to_ms"]) / 1000)
            if span_s and not (-1e11 < span_s[0] < span_s[1] < 1e11):
                raise ValueError
        except (ValueError, KeyError):
            raise web.HTTPBadRequest(text="from_ms and to_ms are times, and from_ms is the earlier") from None
        notes = [_event(line) for line in self._shown.logbook.lines(["note"])]
        return _json(self._shown.history().series(columns, self._shown.now_s(), span_s) | {"notes": notes})


async def _file(request: web.Request) -> web.StreamResponse:
    path = _FILES[request.path]
    return web.FileResponse(path, headers={"Content-Type": f"{_KINDS[path.suffix]}; charset=utf-8"})
