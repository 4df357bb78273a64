"""This module runs one shard as a Ray actor."""

import asyncio
import logging
import os
import threading
import time
from importlib import metadata
from pathlib import Path

from strainwatch.monitor.common.errors import InputError, ServiceError
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.service.log_setup import start_log
from strainwatch.monitor.service.warmup import WarmedUpService
from strainwatch.monitor.shards.split import ShardSlot

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_RESTART_SECONDS = 2.0  # a pause, so that a lasting fault causes no flood of restarts


class ShardActor:
    """A Ray actor that runs one shard.

    It keeps no state. After a restart, Ray calls `run` again, and the database has the rest.
    """

    def __init__(self, version: str, variables: dict[str, str]) -> None:
        if (own := metadata.version("strainwatch")) != version:
            raise RuntimeError(f"this node has Strainwatch {own}, and the fleet has {version}")
        os.environ.update(variables)
        self._stopping = threading.Event()

    def run(self, config: Config, slot: ShardSlot) -> None:
        """Returns after `stop`. On any fault the process ends, which is Ray's cue to restart it."""
        start_log(slot)
        try:
            asyncio.run(_serve(config, slot, self._stopping))
        except (InputError, ServiceError) as error:
            log.error("%s", error)
        except Exception:
            log.exception("stopped by an internal error")
        if not self._stopping.is_set():
            time.sleep(_RESTART_SECONDS)
            os._exit(1)

    def stop(self) -> None:
        self._stopping.set()


async def _serve(config: Config, slot: ShardSlot, stopping: threading.Event) -> None:
    """Runs the service until `stopping` is set, and ends the process if the service is stuck.

    This is not a method, because Ray would then run the actor on an event loop of its own.
    """
    stop, service = asyncio.Event(), WarmedUpService(config, Path(), slot, api=False)

    async def watch() -> None:
        while not stopping.is_set():
            if service.stuck():
                log.error("stuck while counting; starting again")
                os._exit(1)
            await asyncio.sleep(_POLL_SECONDS)
        stop.set()

    async with background_tasks(watch()):
        await service.run(stop)
