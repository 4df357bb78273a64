"""This module commits made-up alerts to a real database, and runs the senders on it."""

import asyncio
import contextlib
import time
import uuid

import httpx

from strainwatch.monitor.alerts.delivery.dispatcher import Dispatcher
from strainwatch.monitor.alerts.delivery.targets import target_names
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import Config, HttpConfig
from strainwatch.monitor.web.api import create_app
from strainwatch.storage import writer
from strainwatch.storage.rows import Alert, ChannelChange, Part
from support.servers import wait_for


async def until(condition, what="the condition"):
    return await asyncio.to_thread(wait_for, condition, what, 20)


def alert(channel="arm", kind="damage", level="critical", **details):
    message = f"{channel} has {kind} news."
    return Alert(uuid.uuid4().hex, channel, channel, kind, level, time.time(), message, details)


def silent(channel="arm", level="warning"):
    return alert(channel, "sensor", level, fault="silent")


class DeliveryHarness:
    """Commits alerts as a writer would, delivers them to `targets`, and queries the API."""

    def __init__(self, database, *targets, channels=("arm", "hub"), **keys):
        self.database, self.published, self._dispatcher = database, [], None
        self.configure(*targets, **keys)
        self._sort_orders = {name: order for order, name in enumerate(channels)}
        self._token, _ = writer.claim(database, self._sort_orders)
        self.summaries = {name: {"name": name} for name in channels}
        self._commit({name: [] for name in channels})

    def configure(self, *targets, **keys):
        self.config = Config.model_validate(
            {"alerts": {"group_wait": 0, "targets": targets} | keys}
        )

    def add(self, *alerts):
        names = dict.fromkeys(one.channel for one in alerts)
        self._commit({name: [one for one in alerts if one.channel == name] for name in names})
        if self._dispatcher:
            self._dispatcher.wake()
        return [one.id for one in alerts]

    def _commit(self, alerts):
        changes = [
            ChannelChange(
                name,
                self._sort_orders[name],
                name,
                None,
                Part(name, 0.0, {}, b"", {}, self.summaries[name]),
                alerts=raised,
            )
            for name, raised in alerts.items()
        ]
        writer.commit(self.database, self._token, changes, target_names(self.config))

    @contextlib.asynccontextmanager
    async def open(self, *, drain=False):
        """Runs the senders in the block. They end as in a crash, or with `drain` after a round."""

        async def publish(topic, payload):
            self.published.append((topic, payload))

        self._dispatcher = Dispatcher(self.config, self.database, self._token, publish)
        async with background_tasks(*self._dispatcher.jobs()) as tasks:
            yield
            if drain:
                self._dispatcher.close()
                await asyncio.wait_for(asyncio.gather(*tasks), 20)

    async def request(self, path, body=None):
        transport = httpx.ASGITransport(create_app(self.database, HttpConfig(), None))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as api:
            return await api.request("POST" if body else "GET", f"/api/v1/{path}", json=body)

    async def get(self, path):
        (listed,) = (await self.request(path)).json().values()
        return listed
