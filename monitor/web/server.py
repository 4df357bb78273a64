"""This module runs uvicorn as one task of the service."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Iterator

import anyio.to_thread
import uvicorn
from fastapi import FastAPI

from strainwatch.monitor.common.tls import server_context
from strainwatch.monitor.config.schema import HttpConfig

# The database's pool has 15 connections, and commits and the heartbeat must always find one.
_MAX_THREADS = 8


class _Server(uvicorn.Server):
    """A uvicorn server that leaves the process's signals alone."""

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the service handles them, and stops the server when it has drained


def http_tls(http: HttpConfig) -> ssl.SSLContext | None:
    """Returns the TLS context for the API, or None if no certificate is configured."""
    return server_context(http.cert_file, http.key_file) if http.cert_file else None


@contextlib.asynccontextmanager
async def http_server(
    app: FastAPI, listener: socket.socket, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    """Serves `app` on the listening socket for the length of the `async with` block."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
        # Longer than most clients keep an idle connection, or it could close under a request.
        timeout_keep_alive=65,
    )
    anyio.to_thread.current_default_thread_limiter().total_tokens = _MAX_THREADS
    config.load()
    config.ssl = tls
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
