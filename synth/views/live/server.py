"""The live page's server: one page, and its updates as server-sent events, to the local machine only."""

import asyncio
import secrets
import socket
import threading
from collections.abc import AsyncIterator, Callable
from numbers import Integral

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.routing import Route

from exporters.rendering import render
from synth.data.errors import refusal
from synth.data.findings import Call

_ADDRESS = "127.0.0.1"
# The page may load nothing, and run only its own script, even if a file's name should carry markup.
_POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'nonce-{nonce}'; frame-ancestors 'none'"
)
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_GRACE_SECONDS = 1  # How long closing waits for a browser that has stopped reading.


class Server:
    """Serves, in a thread of its own, whatever was last given to `show`."""

    def __init__(self, port: int, panel: str) -> None:
        self._socket = _listen(port)
        self.url = f"http://{_ADDRESS}:{self._socket.getsockname()[1]}/"
        self._panel, self._closed = panel, False
        self._listeners: set[Callable[[], object]] = set()
        # Checking the Host header keeps out a web site that points its own name at this address.
        hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[_ADDRESS, "localhost"], www_redirect=False)
        application = Starlette(
            routes=[Route("/", self._page), Route("/events", self._events)], middleware=[hosts]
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

    def show(self, panel: str) -> None:
        """Send new content to every open page."""
        self._panel = panel
        for wake in list(self._listeners):
            wake()

    def close(self) -> None:
        """End the streams, and stop."""
        self._closed = True
        self.show(self._panel)
        self._uvicorn.should_exit = True
        self._thread.join()
        self._socket.close()

    async def _page(self, request: Request) -> Response:
        nonce = secrets.token_urlsafe()
        headers = _HEADERS | {"Content-Security-Policy": _POLICY.format(nonce=nonce)}
        return HTMLResponse(render("pages/live.html.j2", panel=self._panel, nonce=nonce), headers=headers)

    async def _events(self, request: Request) -> Response:
        return StreamingResponse(self._stream(), media_type="text/event-stream", headers=_HEADERS)

    async def _stream(self) -> AsyncIterator[str]:
        """Server-sent events. A page that falls behind gets only the newest."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        self._listeners.add(wake)
        try:
            while not self._closed:
                changed.clear()
                yield "retry: 1000\ndata: " + self._panel.replace("\n", " ") + "\n\n"
                await changed.wait()
        finally:
            self._listeners.discard(wake)


def _listen(port: int) -> socket.socket:
    if not isinstance(port, Integral) or not 0 <= port < 2**16:
        cause, advice = "the page's port is {port}", "Give one up to 65535, or 0 for any that is free."
        raise refusal("bad-http-port", cause, advice, Call(http_port=0), port=port)
    try:
        listener = socket.create_server((_ADDRESS, port))
    except OSError:
        cause = "port {port} of {address} is in use, or is not allowed"
        advice = "Choose another with {arg.http_port}, or 0 for any that is free."
        raise refusal(
            "http-port-in-use", cause, advice, Call(http_port=0), port=port, address=_ADDRESS
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
