"""This module configures and runs the embedded broker, which keeps its queue on disk."""

import asyncio
import contextlib
import fcntl
import json
import logging
import shutil
from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO, Any

import aiomqtt

from strainwatch.monitor.common.addresses import listen
from strainwatch.monitor.common.errors import InputError, ServiceError
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.common.tls import server_context
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.embedded.nats_server import NatsServer
from strainwatch.monitor.mqtt.embedded.queue import Queue

log = logging.getLogger(__name__)

_MAX_PAYLOAD_BYTES = 8 * 2**20
_MAX_IN_FLIGHT = 256  # messages that it sends to an MQTT client before the first is acknowledged
_MAX_LOCK_SECONDS = 10.0
_MIN_FREE_BYTES = 2 * _MAX_PAYLOAD_BYTES


@contextlib.asynccontextmanager
async def embedded_broker(
    mqtt: MqttConfig, folder: Path, queue: Queue | None = None
) -> AsyncIterator[None]:
    """Runs the broker, with its files in `folder`, and restarts it if it dies.

    Without a `queue`, it keeps only the messages that an MQTT client has subscribed to.
    """
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise InputError(f"cannot keep the broker's queue in {folder}: {error.strerror}") from None
    with lock:
        await _acquire(lock, folder)
        listen(mqtt.listen, "listen under [mqtt]; to use a broker that runs there, set url").close()
        server = NatsServer(lock)

        async def start() -> None:
            limit = _queue_limit(folder)
            if queue:  # in a first run without MQTT, so that no rig publishes before it is ready
                queue.limit, queue.port = limit, 0
                port = await server.start(_write_settings(mqtt, folder, limit, with_mqtt=False))
                try:
                    await queue.prepare(port)
                except aiomqtt.MqttError as error:
                    raise ServiceError(f"the embedded broker did not start: {error}") from None
                finally:
                    await server.stop()
            port = await server.start(_write_settings(mqtt, folder, limit, with_mqtt=True))
            if queue:
                queue.port = port

        try:
            await start()
            scheme = "mqtts" if mqtt.cert_file else "mqtt"
            log.info("the embedded broker listens on %s://%s", scheme, mqtt.listen)
            async with background_tasks(server.supervise(start)):
                yield
        finally:
            await server.stop()


async def _acquire(lock: IO[str], folder: Path) -> None:
    """Locks the folder. A broker inherits the lock, so this waits for a killed service's broker."""
    for _ in range(int(_MAX_LOCK_SECONDS / 0.05)):
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        await asyncio.sleep(0.05)
    raise InputError(f"another Strainwatch service, or its nats-server, still uses {folder}")


def _write_settings(mqtt: MqttConfig, folder: Path, limit: int, *, with_mqtt: bool) -> Path:
    sync = f"{mqtt.sync_interval:.3f}s" if mqtt.sync_interval >= 0.001 else "always"
    settings: dict[str, Any] = {
        "server_name": "strainwatch",
        "listen": "127.0.0.1:-1",  # NATS's own protocol cannot be turned off; -1 is any free port
        "max_payload": _MAX_PAYLOAD_BYTES,
        # With its defaults, NATS cuts off a client that is busy with a backlog of large messages.
        "max_pending": _MAX_IN_FLIGHT * _MAX_PAYLOAD_BYTES,
        "write_deadline": "120s",
        "jetstream": {
            "store_dir": str(folder),
            "sync_interval": sync,
            "max_file_store": limit,
        },
        "mqtt": {
            "listen": str(mqtt.listen),
            "max_ack_pending": _MAX_IN_FLIGHT,
            # By default it hangs up on a rig whose messages it has stored but not synced within
            # 5 s. After an outage on a slow disk, that rig would send them again for ever.
            "js_api_timeout": "30m",
        },
    }
    if mqtt.password:
        settings["authorization"] = {"user": mqtt.username, "password": mqtt.password}
    if mqtt.cert_file:
        server_context(mqtt.cert_file, mqtt.key_file)  # for a clearer error than the broker's
        files = {"cert_file": str(mqtt.cert_file), "key_file": str(mqtt.key_file or mqtt.cert_file)}
        settings["mqtt"]["tls"] = files | {"timeout": 10}
    if not with_mqtt:
        del settings["mqtt"]
    path = folder / "nats.conf"
    path.touch(mode=0o600)
    path.write_text(json.dumps(settings, indent=2, ensure_ascii=False), encoding="utf-8")
    return path


def _queue_limit(folder: Path) -> int:
    """Returns the bytes that the queue may take: more than it has, but not the whole disk.

    The rest is left for the database.
    """
    free = shutil.disk_usage(folder).free
    if free < _MIN_FREE_BYTES:  # recovering the queue takes writes
        raise ServiceError(f"the embedded broker needs {_MIN_FREE_BYTES >> 20} MB free in {folder}")
    held = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return max((held + free) * 3 // 4, held + _MAX_PAYLOAD_BYTES)
