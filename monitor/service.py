"""Starts the service's parts in order, and stops them in reverse."""

import asyncio
import contextlib
import logging
from pathlib import Path

from strainwatch.monitor.addresses import listen
from strainwatch.monitor.alerts.courier import Courier
from strainwatch.monitor.alerts.targets import targets_of
from strainwatch.monitor.broker.connect import tls_context
from strainwatch.monitor.broker.embedded import embedded_broker
from strainwatch.monitor.broker.inbox import Inbox
from strainwatch.monitor.broker.link import Link
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.config.schema import Config, queue_folder
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.pump import Pump
from strainwatch.monitor.sentry import Sentry, StoppedError, patiently
from strainwatch.monitor.tasks import first_to_end, running
from strainwatch.monitor.tls import server_context
from strainwatch.monitor.web.api import Health, create_app
from strainwatch.monitor.web.server import http_server
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError

log = logging.getLogger(__name__)

_LAST_DELIVERY_SECONDS = 3.0


class Service:
    def __init__(self, config: Config, folder: Path) -> None:
        """`folder` is that of the configuration."""
        self._config, self._queue_folder = config, queue_folder(config.storage.url, folder)
        self._parts: tuple[Engine, Link, Pump, Sentry] | None = None
        self.ready = asyncio.Event()

    def health(self) -> Health:
        if self._parts is None:
            return Health(healthy=False, problems=["starting"], halted=[], lag=0.0)
        engine, link, pump, sentry = self._parts
        problems = [problem for problem in (link.problem, pump.problem, sentry.problem) if problem]
        lag = round(link.lag.seconds, 3)
        return Health(healthy=not problems, problems=problems, halted=engine.halted, lag=lag)

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then commit and acknowledge what has arrived."""
        with contextlib.suppress(StoppedError):
            await self._run(stop)

    async def _run(self, stop: asyncio.Event) -> None:
        config, http = self._config, self._config.http
        tls_context(config.mqtt)  # a bad certificate is an error now, not at each connection
        tls = server_context(http.cert_file, http.key_file) if http.cert_file else None
        async with contextlib.AsyncExitStack() as stack:
            # All that can be refused comes before the claim, which fences out a frozen service.
            listener = stack.enter_context(listen(http.listen, "listen under [http]"))
            try:
                database = await patiently(lambda: Database(config.storage.url), stop)
                stack.callback(database.close)
                sentry = await patiently(lambda: Sentry(database), stop)
                stack.callback(sentry.leave)
            except StorageError as error:
                raise InputError(str(error)) from None
            (looking,) = await stack.enter_async_context(running(sentry.run()))
            if config.mqtt.url is None:
                await stack.enter_async_context(embedded_broker(config.mqtt, self._queue_folder))
            app = create_app(database, http, self.health)
            await stack.enter_async_context(http_server(app, listener, tls))
            try:
                await self._watch(database, sentry, looking, stop)
            except StorageError as error:
                raise ServiceError(f"stopped: {error}") from None
        log.info("stopped; all that was acknowledged is in %s", database.name)

    async def _watch(
        self, database: Database, sentry: Sentry, looking: asyncio.Task[None], stop: asyncio.Event
    ) -> None:
        inbox = Inbox()
        link = Link(self._config, database, inbox)
        targets = targets_of(self._config, link)
        couriers = [Courier(database, name, target) for name, target in targets.items()]
        engine = await patiently(lambda: Engine(self._config, database, list(targets)), stop)
        sentry.check_ownership = engine.check_ownership

        def wake_couriers() -> None:
            for courier in couriers:
                courier.wake()

        def on_ready() -> None:
            wake_couriers()
            if not self.ready.is_set():
                count, url = len(engine.names), self._config.http.url
                log.info("watching %d channel%s; see %s", count, "s" * (count != 1), url)
            self.ready.set()

        pump = Pump(engine, inbox, link, wake_couriers)
        self._parts = engine, link, pump, sentry
        # A successor has this client id, and reconnecting would throw it off the broker.
        connection = link.run(on_ready=on_ready, before_retry=sentry.look)
        jobs = [pump.run(), stop.wait(), connection, link.probe()]
        async with running(*jobs, *(courier.run() for courier in couriers)) as tasks:
            await first_to_end([looking, *tasks])
            pump.close()
            await tasks[0]
            for courier in couriers:
                courier.close()
            await asyncio.wait(tasks[len(jobs) :], timeout=_LAST_DELIVERY_SECONDS)
