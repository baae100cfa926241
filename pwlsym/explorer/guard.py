"""Keeps other sites away from the page, and the page away from other sites."""

import asyncio
import logging
import re
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from bokeh.server.tornado import BokehTornado
from tornado.web import ErrorHandler, OutputTransform

_PATHS = re.compile(r"/|/ws|/static/js/bokeh[\w-]*\.min\.js")
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; form-action 'none'"


class _WithPolicy(OutputTransform):
    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, _: bool) -> Any:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


class GuardedApplication(BokehTornado):
    """Another site names itself as the origin, or as the host if its name leads to this machine."""

    def __init__(self, open_page: Callable[[Any], None], port: int, **options: Any) -> None:
        self._hosts = [f"{name}:{port}" for name in ("127.0.0.1", "localhost")]
        options |= {"extra_websocket_origins": self._hosts, "transforms": [_WithPolicy]}
        super().__init__(open_page, **options)
        self._streams: WeakSet[Any] = WeakSet()
        # It would warn of every tab that is closed while a result is on its way.
        logging.getLogger("bokeh.server.views.ws").setLevel(logging.ERROR)

    def find_handler(self, request: Any, **options: Any) -> Any:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        is_own = origin == f"http://{host}" or (origin is None and request.path != "/ws")
        if host not in self._hosts or not is_own:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        if not _PATHS.fullmatch(request.path):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 404})
        self._streams.add(request.connection.stream)
        return super().find_handler(request, **options)

    async def hang_up(self) -> None:
        """Bokeh fails on a websocket that closes after the server has stopped."""
        for stream in list(self._streams):
            stream.close()
        await asyncio.sleep(0.2)  # for their handlers to end

    def log_request(self, handler: Any) -> None:
        """A refusal is no news for the terminal."""
