"""This module starts the shards' actors, logs their health, and stops them."""

import asyncio
import contextlib
import logging
from importlib import metadata
from typing import Any

import ray

from strainwatch.monitor.common.errors import ServiceError
from strainwatch.monitor.common.tasks import background_tasks, wait_for_first
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.service.fleet.actor import ShardActor
from strainwatch.monitor.shards.cluster_health import ClusterHealth
from strainwatch.monitor.shards.split import ShardSlot

log = logging.getLogger(__name__)

_STOP_TIMEOUT_SECONDS = 30.0
_POLL_SECONDS = 1.0
_ACTOR_OPTIONS: dict[str, Any] = {
    "num_cpus": 1,
    "scheduling_strategy": "SPREAD",
    "max_restarts": -1,
    "max_task_retries": -1,
    "max_concurrency": 2,  # `stop` beside `run`
}


async def run_shards(
    config: Config,
    count: int,
    variables: dict[str, str],
    cluster_health: ClusterHealth,
    stop: asyncio.Event,
) -> None:
    """Runs `count` shards until `stop` is set. They end with this process, however that ends."""
    if (cores := ray.cluster_resources().get("CPU", 0)) < count:
        log.warning("the cluster has %g cores, so some of the %d shards must wait", cores, count)
    actor_class: Any = ray.remote(**_ACTOR_OPTIONS)(ShardActor)
    actors = [actor_class.remote(metadata.version("strainwatch"), variables) for _ in range(count)]
    # The links in messages to people must lead to this machine, and not to a shard's.
    alerts = config.alerts.model_copy(update={"link": config.link})
    shared = ray.put(config.model_copy(update={"alerts": alerts}))
    runs = [_run(actor, shared, ShardSlot(number, count)) for number, actor in enumerate(actors)]
    async with background_tasks(
        stop.wait(), cluster_health.run(), _log_health_changes(cluster_health, config), *runs
    ) as tasks:
        try:
            await wait_for_first(tasks)
        finally:
            for actor in actors:
                actor.stop.remote()
            _, late = await asyncio.wait(tasks[-count:], timeout=_STOP_TIMEOUT_SECONDS)
            if late:
                log.warning("%d of the shards did not stop in time; no sample is lost", len(late))
            for actor in actors:
                with contextlib.suppress(ray.exceptions.RayError):
                    ray.kill(actor)


async def _run(actor: Any, config: Any, slot: ShardSlot) -> None:
    try:
        await actor.run.remote(config, slot)
    except ray.exceptions.RayError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ServiceError(f"Ray cannot run shard {slot}: {cause}") from None


async def _log_health_changes(cluster_health: ClusterHealth, config: Config) -> None:
    """Logs each change in the fleet's health, which a shard that has died cannot do itself."""
    was_healthy = False
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        if (health := cluster_health.health()).healthy and not was_healthy:
            log.info("every shard is counting; see %s", config.http.url)
        elif was_healthy and not health.healthy:
            log.warning("%s", "; ".join(health.problems))
        was_healthy = health.healthy
