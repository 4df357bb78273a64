"""Starts the actors, logs how they stand, and stops them."""

import asyncio
import contextlib
import logging
from importlib import metadata
from typing import Any

import ray

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import ServiceError
from strainwatch.monitor.fleet.actor import ShardActor
from strainwatch.monitor.shards.roster import Roster
from strainwatch.monitor.shards.split import Place
from strainwatch.monitor.tasks import first_to_end, running

log = logging.getLogger(__name__)

_STOP_SECONDS = 30.0
_LOOK_SECONDS = 1.0
_ACTOR: dict[str, Any] = {
    "num_cpus": 1,
    "scheduling_strategy": "SPREAD",
    "max_restarts": -1,
    "max_task_retries": -1,
    "max_concurrency": 2,  # `stop` beside `run`
}


async def drive(
    config: Config, count: int, variables: dict[str, str], roster: Roster, stop: asyncio.Event
) -> None:
    """Until `stop` is set. The actors end with this process, however that ends."""
    if (cores := ray.cluster_resources().get("CPU", 0)) < count:
        log.warning("the cluster has %g cores, so some of the %d shards must wait", cores, count)
    kind: Any = ray.remote(**_ACTOR)(ShardActor)
    actors = [kind.remote(metadata.version("strainwatch"), variables) for _ in range(count)]
    # Messages to people lead to this machine, and not to a shard's.
    alerts = config.alerts.model_copy(update={"link": config.link})
    shared = ray.put(config.model_copy(update={"alerts": alerts}))
    runs = [_run(actor, shared, Place(number, count)) for number, actor in enumerate(actors)]
    async with running(stop.wait(), roster.run(), _tell(roster, config), *runs) as tasks:
        try:
            await first_to_end(tasks)
        finally:
            for actor in actors:
                actor.stop.remote()
            _, late = await asyncio.wait(tasks[-count:], timeout=_STOP_SECONDS)
            if late:
                log.warning("%d of the shards did not stop in time; no sample is lost", len(late))
            for actor in actors:
                with contextlib.suppress(ray.exceptions.RayError):
                    ray.kill(actor)


async def _run(actor: Any, config: Any, place: Place) -> None:
    try:
        await actor.run.remote(config, place)
    except ray.exceptions.RayError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ServiceError(f"Ray cannot run shard {place}: {cause}") from None


async def _tell(roster: Roster, config: Config) -> None:
    """Of each change in the fleet's health. A shard that has died cannot log that itself."""
    was_healthy = False
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        if (health := roster.health()).healthy and not was_healthy:
            log.info("every shard is counting; see %s", config.http.url)
        elif was_healthy and not health.healthy:
            log.warning("%s", "; ".join(health.problems))
        was_healthy = health.healthy
