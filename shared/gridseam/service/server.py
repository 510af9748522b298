"""Runs an application under uvicorn until it is told to stop."""

import contextlib
import logging
import signal
import socket
from collections.abc import Callable
from typing import TypeVar

import uvicorn
from fastapi import FastAPI

from gridseam.errors import GridseamError
from gridseam.service.logs import configure_logs
from gridseam.service.settings import ServiceSettings

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", bound=ServiceSettings)


def serve(create_app: Callable[[Settings], FastAPI], settings: Settings) -> None:
    """Once it listens, the file `url` in the data folder says where. That serves port 0."""
    configure_logs(settings.log_level)
    url_file = settings.data / "url"
    with bind(settings.host, settings.port) as listener:
        with contextlib.suppress(OSError):
            url_file.unlink()
        server = server_for(create_app(settings))
        listener.listen(server.config.backlog)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        draft = url_file.with_suffix(f".{listener.getsockname()[1]}")
        draft.write_text(f"{url}\n", encoding="utf-8")
        draft.replace(url_file)
        log.info("listening on %s", url)
        # Uvicorn raises the signal again when it has shut down. A clean stop should exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        server.run([listener])
    log.info("stopped")


def server_for(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        lifespan="on",
        # Longer than clients keep a connection, so that it is never closed under a request.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=20,
    )
    return uvicorn.Server(config)


def bind(host: str, port: int) -> socket.socket:
    # Asyncio turns off Nagle's 40 ms delay only on a socket that names its protocol.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise GridseamError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    return listener
