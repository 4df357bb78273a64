"""One shard as a Ray actor."""

import asyncio
import logging
import os
import threading
import time
from importlib import metadata
from pathlib import Path

from strainwatch.monitor.cli.serve import Rehearsed, start_log
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.shards.split import Place
from strainwatch.monitor.tasks import running

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1
_RESTART_SECONDS = 2.0  # so that a fault which lasts is no flood of restarts


class ShardActor:
    """It keeps nothing: after a restart, Ray calls `run` again, and the database has the rest."""

    def __init__(self, version: str, variables: dict[str, str]) -> None:
        if (own := metadata.version("strainwatch")) != version:
            raise RuntimeError(f"this node has Strainwatch {own}, and the fleet has {version}")
        os.environ.update(variables)
        self._stopping = threading.Event()

    def run(self, config: Config, place: Place) -> None:
        """Returns after `stop`. On any fault the process ends, which is Ray's cue to restart it."""
        start_log(place)
        try:
            asyncio.run(_serve(config, place, self._stopping))
        except (InputError, ServiceError) as error:
            log.error("%s", error)
        except Exception:
            log.exception("stopped by an internal error")
        if not self._stopping.is_set():
            time.sleep(_RESTART_SECONDS)
            os._exit(1)

    def stop(self) -> None:
        self._stopping.set()


async def _serve(config: Config, place: Place, stopping: threading.Event) -> None:
    """No method, since Ray would then run the actor on an event loop of its own."""
    stop, service = asyncio.Event(), Rehearsed(config, Path(), place, api=False)

    async def watch() -> None:
        while not stopping.is_set():
            if service.stuck():
                log.error("stuck while counting; starting again")
                os._exit(1)
            await asyncio.sleep(_LOOK_SECONDS)
        stop.set()

    async with running(watch()):
        await service.run(stop)
