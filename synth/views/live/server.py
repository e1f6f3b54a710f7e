"""The live page's server: one page, its updates as server-sent events, and the few things that it can ask.

It listens on 127.0.0.1 and checks the Host header, which keeps out a web site that points its own name at
that address. At any address that the user gives, a token in the URL does that, and keeps out other people.
A request that changes something must also come from the page itself.
"""

import asyncio
import errno
import ipaddress
import json
import secrets
import socket
import threading
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from synth.data.errors import InputError, refusal
from synth.data.findings import Call

Action = Callable[[Mapping[str, Any]], None]

_ADDRESS = "127.0.0.1"
# The page may load nothing, and run only its own script, even if a file's name should carry markup.
_POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'nonce-{nonce}'; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_GRACE_SECONDS = 1  # How long closing waits for a browser that has stopped reading.
_BEAT_SECONDS = 2  # The page hears at least so often, so that it can tell when a wireless link has dropped.
_MOST_BYTES = 1000  # Of a request's body.


class Server:
    """Serves, in a thread of its own, a page's `frame` and the events that were last given to `show`.

    Each of the `actions` answers a POST of a JSON object to the route of its name.
    """

    def __init__(
        self, address: str | None, port: int, frame: Callable[..., str], actions: Mapping[str, Action]
    ) -> None:
        self._socket = _listen(_ADDRESS if address is None else address, port)
        self._frame, self._closed = frame, False
        self._shown: Mapping[str, str] = {"message": ""}
        self._listeners: set[Callable[[], object]] = set()
        self.url = url_of(*self._socket.getsockname()[:2])
        guard = Middleware(TrustedHostMiddleware, allowed_hosts=[_ADDRESS, "localhost"], www_redirect=False)
        if address is not None:
            token = secrets.token_urlsafe(16)
            self.url, guard = f"{self.url}?token={token}", Middleware(_with_token, token)
        routes = [Route(f"/{name}", partial(_act, x), methods=["POST"]) for name, x in actions.items()]
        application = Starlette(
            routes=[Route("/", self._page), Route("/events", self._events), *routes], middleware=[guard]
        )
        settings = uvicorn.Config(
            application,
            log_config=None,
            log_level="critical",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        self._uvicorn = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._uvicorn.run, args=([self._socket],), daemon=True)
        self._thread.start()

    def show(self, events: Mapping[str, str]) -> None:
        """Send every open page those events that have changed. The one named "message" is the panel."""
        self._shown = events
        for wake in list(self._listeners):
            wake()

    def close(self) -> None:
        """End the streams, and stop."""
        self._closed = True
        self.show(self._shown)
        self._uvicorn.should_exit = True
        self._thread.join()
        self._socket.close()

    async def _page(self, request: Request) -> Response:
        nonce = secrets.token_urlsafe()
        headers = _HEADERS | {"Content-Security-Policy": _POLICY.format(nonce=nonce)}
        return HTMLResponse(self._frame(panel=self._shown["message"], nonce=nonce), headers=headers)

    async def _events(self, request: Request) -> Response:
        return StreamingResponse(self._stream(), media_type="text/event-stream", headers=_HEADERS)

    async def _stream(self) -> AsyncIterator[str]:
        """Server-sent events. A page that falls behind gets only the newest."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()
        sent: Mapping[str, str] = {}

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        self._listeners.add(wake)
        try:
            while not self._closed:
                changed.clear()
                before, sent = sent, {**self._shown, "clock": f"{time.time():.1f}"}
                yield "".join(_event(name, text) for name, text in sent.items() if text != before.get(name))
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _BEAT_SECONDS)
        finally:
            self._listeners.discard(wake)


def url_of(host: str, port: int) -> str:
    """The page's address. A server that listens at all addresses goes by the machine's name."""
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{host}:{port}/"


def _event(name: str, text: str) -> str:
    start = "retry: 1000" if name == "message" else f"event: {name}"
    return f"{start}\ndata: " + text.replace("\n", " ") + "\n\n"


def _with_token(application: ASGIApp, token: str) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        given = Request(scope).query_params.get("token", "")
        refused = PlainTextResponse("Open the whole address that synth printed, with its token.", 403)
        answer = application if secrets.compare_digest(given.encode(), token.encode()) else refused
        await answer(scope, receive, send)

    return guarded


async def _act(action: Action, request: Request) -> Response:
    if request.headers.get("origin") != f"http://{request.headers.get('host')}":
        return PlainTextResponse("Only the page itself may change anything.", 403, _HEADERS)
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _MOST_BYTES:
            return PlainTextResponse("The request is too long.", 413, _HEADERS)
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        return PlainTextResponse("The request is no JSON object.", 400, _HEADERS)
    try:
        await run_in_threadpool(action, content)
    except InputError as error:
        return PlainTextResponse(str(error), 400, _HEADERS)
    return Response(None, 204, _HEADERS)


def _listen(address: str, port: int) -> socket.socket:
    if not isinstance(port, Integral) or not 0 <= port < 2**16:
        cause, advice = "the page's port is {port}", "Give one up to 65535, or 0 for any that is free."
        raise refusal("bad-http-port", cause, advice, Call(http_port=0), port=port)
    try:
        version = ipaddress.ip_address(str(address)).version
        listener = socket.create_server(
            (address, port), family=socket.AF_INET6 if version == 6 else socket.AF_INET
        )
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause = "port {port} of {address} is in use, or is not allowed"
            advice = "Choose another with {arg.http_port}, or 0 for any that is free."
            raise refusal(
                "http-port-in-use", cause, advice, Call(http_port=0), port=port, address=address
            ) from None
        cause = "{address!q} is no IP address of this machine"
        advice = "Give the one that it has in the tablet's network, or leave out {arg.http_address}."
        raise refusal(
            "bad-http-address", cause, advice, Call(http_address=None), address=str(address)
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
