"""strainwatch fleet"""

import asyncio
import contextlib
import logging
import socket
import ssl
from pathlib import Path

from strainwatch.monitor.addresses import parse_address
from strainwatch.monitor.broker.connect import tls_context
from strainwatch.monitor.cli.serve import start_log
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.fleet.cluster import check_ray, connected
from strainwatch.monitor.sentry import StoppedError, patiently_or_refuse
from strainwatch.monitor.shards.joining import require_own_broker
from strainwatch.monitor.shards.roster import Roster
from strainwatch.monitor.tasks import stop_on_signals
from strainwatch.monitor.watchdog import watched
from strainwatch.monitor.web.api import create_app
from strainwatch.monitor.web.port import open_port
from strainwatch.monitor.web.server import http_server, http_tls
from strainwatch.storage import presence
from strainwatch.storage.database import Database

log = logging.getLogger(__name__)


def run_fleet(path: Path, count: int, ray_address: str | None) -> None:
    try:
        head = None if ray_address is None else parse_address(ray_address)
    except ValueError:
        raise InputError("--ray-address should be HOST:PORT, the head node's") from None
    config = load_config(path)
    require_own_broker(config)
    if config.storage.url.drivername == "sqlite":
        raise InputError(
            "fleet needs PostgreSQL; set url under [storage], or run each `serve --shard I/N`"
        )
    check_ray()
    tls_context(config.mqtt)
    tls = http_tls(config.http)
    start_log()
    with contextlib.ExitStack() as stack, contextlib.suppress(StoppedError):
        listener = stack.enter_context(open_port(config.http.listen))
        database = stack.enter_context(contextlib.closing(asyncio.run(_open_vacant(config))))
        variables = stack.enter_context(connected(head, count))
        asyncio.run(_serve(config, count, variables, database, listener, tls))
        log.info("stopped; all that was acknowledged is in %s", database.name)


async def _open_vacant(config: Config) -> Database:
    stop = stop_on_signals()
    database = await patiently_or_refuse(lambda: Database(config.storage.url), stop)
    try:
        await patiently_or_refuse(lambda: presence.check_vacant(database), stop)
    except (InputError, StoppedError):
        database.close()
        raise
    return database


async def _serve(
    config: Config,
    count: int,
    variables: dict[str, str],
    database: Database,
    listener: socket.socket,
    tls: ssl.SSLContext | None,
) -> None:
    from strainwatch.monitor.fleet.driver import drive  # it imports Ray

    stop, roster = stop_on_signals(), Roster(database, count)
    app = create_app(database, config.http, roster.health)
    async with http_server(app, listener, tls), watched(roster.health, lambda: False, stop):
        await drive(config, count, variables, roster, stop)
