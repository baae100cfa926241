"""Serves the page to this machine alone."""

import asyncio
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any

from pwlsym import MAX_LOG_BYTES, Design, InputError, Model, Plant, Problem
from pwlsym.explorer.state import State

_LOOPBACK = "127.0.0.1"


class Explorer:
    """A live page that is being served. In Jupyter it shows itself.

    Attributes:
        url: The page's address.
    """

    def __init__(self, problem: Problem, port: int, progress: Callable[[float], None] | None):
        from tornado.netutil import bind_sockets

        try:
            sockets = bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise InputError(
                f"port {port} cannot be used ({error.strerror}): give another, or 0 for a free one"
            ) from None
        try:
            self._state = State(problem, progress)
        except BaseException:
            sockets[0].close()
            raise
        self.url = f"http://{_LOOPBACK}:{sockets[0].getsockname()[1]}/"
        self._work = ThreadPoolExecutor(1, "pwlsym-work")
        started: Future[Callable[[], Any]] = Future()
        serving = partial(asyncio.run, self._serve(sockets, started))
        self._thread = threading.Thread(target=serving, name="pwlsym-server", daemon=True)
        self._thread.start()
        self._stop = started.result()

    async def _serve(self, sockets: list[Any], started: Future[Callable[[], Any]]) -> None:
        from bokeh.server.server import BaseServer
        from tornado.httpserver import HTTPServer
        from tornado.ioloop import IOLoop

        from pwlsym.explorer.guard import GuardedApplication
        from pwlsym.explorer.page import Page

        def open_page(document: Any) -> None:
            Page(self._state, self._work, document)

        try:
            application = GuardedApplication(
                open_page,
                sockets[0].getsockname()[1],
                secret_key=secrets.token_bytes(32),
                sign_sessions=True,
                websocket_max_message_size_bytes=3 * MAX_LOG_BYTES // 2,  # a log comes in base 64
            )
            listener = HTTPServer(application, max_body_size=2**16)
            listener.add_sockets(sockets)
            server, ending = BaseServer(IOLoop.current(), application, listener), asyncio.Event()
            server.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(partial(asyncio.get_running_loop().call_soon_threadsafe, ending.set))
        await ending.wait()
        listener.stop()
        await application.hang_up()
        server.stop()

    @property
    def design(self) -> Design:
        """The design that the page shows."""
        return self._state.design

    @property
    def problem(self) -> Problem:
        """The page's problem, with that design as its controller."""
        return self._state.problem.with_design(self.design)

    def wait(self) -> None:
        """Return once the page is closed by `close`."""
        while self._thread.is_alive():
            self._thread.join(0.2)  # on Windows, Ctrl-C cannot end a wait without a limit

    def close(self) -> None:
        """Stop serving the page."""
        self._state.is_closed = True
        if self._thread.is_alive():
            self._stop()
            self._thread.join()
        self._work.shutdown(wait=False, cancel_futures=True)

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return (
            f'<a href="{self.url}" target="_blank">{self.url}</a><iframe src="{self.url}"'
            ' title="pwlsym" allow="clipboard-write"'
            ' style="width: 100%; height: 900px; border: 0"></iframe>'
        )


def explore(
    plant: Plant | Model | Problem,
    *,
    port: int = 0,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Explorer:
    """Serve a live page for tuning, which starts at the recommended design.

    In Jupyter the result shows the page. In a script, open its `url` and call its `wait()`.

    Args:
        plant: A plant, a model or a problem.
        port: The port on 127.0.0.1 (0: a free one).
        progress: A function that is told the share of the first design that is done (None).
        settings: For a plant or a model, the keywords of `design`.
    """
    if not find_spec("bokeh"):
        raise InputError('the page needs Bokeh: install it with pip install "pwlsym[explore]"')
    if not (isinstance(port, int) and 0 <= port < 2**16):
        raise InputError(f"port must be a whole number from 0 to 65535, not {port!r}")
    if not isinstance(plant, Problem):
        plant = Problem.from_plant(plant, **settings)
    elif settings:
        raise InputError(f"a problem has its own {min(settings)}: set it with problem.changed(…)")
    return Explorer(plant, port, progress)
