"""This module runs a fleet's driver: the HTTP API here, and the shards on Ray."""

import asyncio
import contextlib
import logging
import socket
import ssl

from strainwatch.monitor.common.addresses import Address
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.tasks import stop_on_signals
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.connect import tls_context
from strainwatch.monitor.service.fleet.cluster import connected_to_ray, require_ray
from strainwatch.monitor.service.log_setup import start_log
from strainwatch.monitor.service.retry import StoppedError, retry_or_refuse
from strainwatch.monitor.service.systemd import notifying_systemd
from strainwatch.monitor.shards.cluster_health import ClusterHealth
from strainwatch.monitor.web.api import create_app
from strainwatch.monitor.web.port import open_port
from strainwatch.monitor.web.server import http_server, http_tls
from strainwatch.storage import liveness
from strainwatch.storage.database import Database

log = logging.getLogger(__name__)


def run_fleet(config: Config, shard_count: int, head: Address | None) -> None:
    """Runs the shards until a signal stops them. Without a `head`, it starts its own Ray."""
    require_ray()
    tls_context(config.mqtt)
    tls = http_tls(config.http)
    start_log()
    with contextlib.ExitStack() as stack, contextlib.suppress(StoppedError):
        listener = stack.enter_context(open_port(config.http.listen))
        database = stack.enter_context(contextlib.closing(asyncio.run(_open_vacant(config))))
        variables = stack.enter_context(connected_to_ray(head, shard_count))
        asyncio.run(_serve(config, shard_count, variables, database, listener, tls))
        log.info("stopped; all that was acknowledged is in %s", database.name)


async def _open_vacant(config: Config) -> Database:
    """Opens the database, and checks that no other service is running on it."""
    stop = stop_on_signals()
    database = await retry_or_refuse(lambda: Database(config.storage.url), stop)
    try:
        await retry_or_refuse(lambda: liveness.check_vacant(database), stop)
    except (InputError, StoppedError):
        database.close()
        raise
    return database


async def _serve(
    config: Config,
    shard_count: int,
    variables: dict[str, str],
    database: Database,
    listener: socket.socket,
    tls: ssl.SSLContext | None,
) -> None:
    from strainwatch.monitor.service.fleet.driver import run_shards  # it imports Ray

    stop, cluster = stop_on_signals(), ClusterHealth(database, shard_count)
    app = create_app(database, config.http, cluster.health)
    async with (
        http_server(app, listener, tls),
        notifying_systemd(cluster.health, lambda: False, stop),
    ):
        await run_shards(config, shard_count, variables, cluster, stop)
