"""Starts the service's parts in order, and stops them in reverse."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from strainwatch.monitor.alerts.beacon import Beacon, Overall
from strainwatch.monitor.alerts.dispatch import Dispatch
from strainwatch.monitor.alerts.states import States, worst_of
from strainwatch.monitor.alerts.targets import target_names
from strainwatch.monitor.broker.connect import tls_context
from strainwatch.monitor.broker.embedded import embedded_broker
from strainwatch.monitor.broker.identity import beacon_id
from strainwatch.monitor.broker.inbox import Inbox
from strainwatch.monitor.broker.link import Link
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.config.schema import Config, queue_folder
from strainwatch.monitor.errors import ServiceError
from strainwatch.monitor.pump import Pump
from strainwatch.monitor.sentry import Sentry, StoppedError, patiently, patiently_or_refuse
from strainwatch.monitor.shards.joining import Joining, require_own_broker
from strainwatch.monitor.shards.roster import Roster, keep_reporting
from strainwatch.monitor.shards.split import Place, Shard
from strainwatch.monitor.tasks import first_to_end, running
from strainwatch.monitor.web.api import create_app
from strainwatch.monitor.web.common import Health
from strainwatch.monitor.web.port import open_port, sharing
from strainwatch.monitor.web.server import http_server, http_tls
from strainwatch.storage import ledger, queries, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.records import Change, Json

log = logging.getLogger(__name__)

_LAST_DELIVERY_SECONDS = 2.0
_YOUNG_OBJECTS = 20_000  # Python's 700 would mean a collection for every dozen channels


@contextlib.contextmanager
def _few_collections() -> Iterator[None]:
    """Python's garbage collector stops all threads, and takes 0.1 s to visit 1,000 channels."""
    usual = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()


class _Parts(NamedTuple):
    engine: Engine
    states: States
    link: Link
    pump: Pump
    sentry: Sentry


class Service:
    def __init__(
        self, config: Config, folder: Path, place: Place | None = None, *, api: bool = True
    ) -> None:
        """`folder` is that of the configuration. Without `place`, it is the only service."""
        self._config, self._queue_folder = config, queue_folder(config.storage.url, folder)
        self._place, self._api = place, api
        self._joining: Joining | None = None
        self._roster: Roster | None = None
        self._parts: _Parts | None = None
        self.ready = asyncio.Event()

    def own_health(self) -> Health:
        if (parts := self._parts) is None:
            problem = self._joining.problem if self._joining else "starting"
            return Health(healthy=False, problems=[problem], halted=[], lag=0.0)
        problems, lag = self._problems(), round(parts.link.lag.seconds, 3)
        return Health(healthy=not problems, problems=problems, halted=parts.engine.halted, lag=lag)

    def health(self) -> Health:
        """Of all the shards."""
        return self._roster.health() if self._roster else self.own_health()

    def stuck(self) -> bool:
        return self._parts is not None and self._parts.pump.stuck

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then commit and acknowledge what has arrived."""
        with contextlib.suppress(StoppedError), _few_collections():
            await self._run(stop)

    def _problems(self) -> list[str]:
        parts = self._parts
        found = (parts.link.problem, parts.pump.problem, parts.sentry.problem) if parts else ()
        return list(filter(None, found))

    async def _run(self, stop: asyncio.Event) -> None:
        config, http, place = self._config, self._config.http, self._place
        if place:
            require_own_broker(config)
        tls_context(config.mqtt)  # a bad certificate is an error now, not at each connection
        tls = http_tls(http) if self._api else None
        async with contextlib.AsyncExitStack() as stack:
            # All that can be refused comes before the claim, which fences out a frozen service.
            if self._api:
                listener = stack.enter_context(open_port(http.listen, shared=place is not None))
            database = await patiently_or_refuse(lambda: Database(config.storage.url), stop)
            stack.callback(database.close)
            if place and self._api:
                stack.enter_context(sharing(http.listen, database.identity))
            self._joining = joining = Joining(config, database, place, stop)
            await stack.enter_async_context(joining.seated())
            if config.mqtt.url is None:
                await stack.enter_async_context(embedded_broker(config.mqtt, self._queue_folder))
            if self._api:
                app = create_app(database, http, self.health, self.stuck)
                await stack.enter_async_context(http_server(app, listener, tls))
            try:
                shard = await joining.join()
                if place:
                    await stack.enter_async_context(self._among_others(database, joining, place))
                await self._watch(database, shard, joining, stop)
            except StorageError as error:
                raise ServiceError(f"stopped: {error}") from None
        log.info("stopped; all that was acknowledged is in %s", database.name)

    def _among_others(
        self, database: Database, joining: Joining, place: Place
    ) -> contextlib.AbstractAsyncContextManager[object]:
        def standing() -> tuple[Health, Json]:
            facts = {}
            if parts := self._parts:
                facts = {"level": parts.states.worst, "channels": len(parts.engine.names)}
            return self.own_health(), facts

        jobs = [keep_reporting(database, joining.sentry.id, place, standing)]
        if self._api or place.number == 0:
            self._roster = Roster(database, place.among)
            jobs.append(self._roster.run())
        return running(*jobs)

    def _overall(self) -> Overall:
        level = self._parts.states.worst if self._parts else None
        if self._roster is None:
            return Overall(not self._problems(), level)
        healthy = not self._problems() and self._roster.health().healthy
        return Overall(healthy, worst_of({level, self._roster.level}))

    async def _watch(
        self, database: Database, shard: Shard, joining: Joining, stop: asyncio.Event
    ) -> None:
        config, inbox, sentry = self._config, Inbox(), joining.sentry
        targets = target_names(config)
        engine = await patiently(lambda: Engine(config, database, targets, shard), stop)
        sentry.check_ownership, token = engine.check_ownership, engine.token
        # Before it subscribes, so that a handover knows whose a queued message is.
        share = shard.split.share(shard.number)
        await patiently(lambda: shards.amend(database, token, share=share), stop)
        link = Link(config, database, inbox, shard, token)
        dispatch = await patiently(lambda: Dispatch(config, database, token, link.publish), stop)
        states = await patiently(
            lambda: States(
                queries.summaries(database, token=token), ledger.topics(database, token)
            ),
            stop,
        )
        overall = self._overall if shard.number == 0 else None
        beacon = Beacon(config.mqtt, beacon_id(database.identity, shard), states, overall)

        def on_commit(changes: Sequence[Change]) -> None:
            states.note(change.part.summary for change in changes)
            if any(change.alerts for change in changes):
                dispatch.wake()

        def on_ready() -> None:
            dispatch.wake(connected=True)
            if not self.ready.is_set():
                self._say_what_it_watches(len(engine.names), shard)
            self.ready.set()

        pump = Pump(engine, inbox, link, on_commit)
        self._parts = _Parts(engine, states, link, pump, sentry)
        # A successor has this client id, and reconnecting would throw it off the broker.
        connection = link.run(on_ready=on_ready, before_retry=sentry.confirm)
        jobs = [pump.run(), stop.wait(), connection, link.probe(), beacon.run(sentry.look)]
        gc.freeze()  # all that exists by now is there to stay, so no collection need visit it
        async with running(*jobs, *dispatch.jobs()) as tasks:
            await first_to_end([joining.looking, *tasks])
            pump.close()
            await tasks[0]
            dispatch.close()
            await asyncio.wait(tasks[len(jobs) :], timeout=_LAST_DELIVERY_SECONDS)

    def _say_what_it_watches(self, count: int, shard: Shard) -> None:
        where = f"; see {self._config.http.url}" if self._api else ""
        log.info("watching %d channel%s%s", count, "s" * (count != 1), where)
        if shard.split.common and shard.number == 0:
            log.info(
                "every shard receives all of %r; list first_wildcard to save that",
                next(iter(shard.split.common)),
            )
        elif not (shard.alone or shard.split.common or shard.split.share(shard.number)["own"]):
            log.warning("this shard has no topic; channels that share one stay together")
