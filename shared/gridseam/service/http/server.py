"""Runs an application under uvicorn until it is told to stop."""

import contextlib
import logging
import os
import signal
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import TypeVar

import uvicorn
from fastapi import FastAPI

from gridseam.errors import GridseamError
from gridseam.service.http import tls
from gridseam.service.runtime.logs import configure_logs
from gridseam.service.runtime.service import FINISH_SECONDS
from gridseam.service.settings import ServiceSettings

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", bound=ServiceSettings)

STOP_SECONDS = 2 * FINISH_SECONDS + 5
"""The longest that a stop takes. A container's grace period must be longer."""


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if not self.should_exit:
            # Python would wait for a thread that is stuck in a solve, a query or a name look-up.
            last_resort = threading.Timer(STOP_SECONDS, _abandon_work)
            last_resort.daemon = True
            last_resort.start()
        super().handle_exit(sig, frame)


def _abandon_work() -> None:
    log.warning("stopped with work under way, which the next start resumes")
    os._exit(0)


def serve(create_app: Callable[[Settings], FastAPI], settings: Settings) -> None:
    """Once it listens, the file `url` in the data folder says where. That serves port 0."""
    configure_logs(settings.log_level)
    url_file, context = settings.data / "url", tls.server_context(settings)
    if settings.ca_bundle or settings.client_certificate:
        settings.tls.context()  # A bad file is refused now, and not at the first push.
    for warning in tls.warnings_of(settings):
        log.warning("%s", warning)
    with bind(settings.host, settings.port) as listener:
        with contextlib.suppress(OSError):
            url_file.unlink()
        server = server_for(create_app(settings), context)
        with _naming_the_address(settings.host, settings.port):
            listener.listen(server.config.backlog)  # Fails if another service started meanwhile.
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http{'s' if context else ''}://{host}:{listener.getsockname()[1]}"
        draft = url_file.with_suffix(f".{listener.getsockname()[1]}")
        draft.write_text(f"{url}\n", encoding="utf-8")
        draft.replace(url_file)
        log.info("listening on %s", url)
        # Uvicorn raises the signal again when it has shut down. A clean stop should exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        server.run([listener])
    log.info("stopped")


def server_for(app: FastAPI, context: ssl.SSLContext | None = None) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        lifespan="on",
        # Longer than clients keep a connection, so that it is never closed under a request.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=FINISH_SECONDS,
    )
    if context is not None:
        config.http = tls.NotingCertificates
        config.load()
        config.ssl = context
    return _Server(config)


def bind(host: str, port: int) -> socket.socket:
    # Asyncio turns off Nagle's 40 ms delay only on a socket that names its protocol.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    # On Windows, SO_REUSEADDR would let a second service take a port that is in use.
    option = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
    with contextlib.ExitStack() as on_failure, _naming_the_address(host, port):
        on_failure.enter_context(listener)
        listener.setsockopt(socket.SOL_SOCKET, option, 1)
        listener.bind((host, port))
        on_failure.pop_all()
    return listener


@contextlib.contextmanager
def _naming_the_address(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GridseamError(f"cannot listen on {host}:{port}: {error.strerror}") from None
