"""This module connects to a Ray cluster, or starts a Ray that keeps to this machine.

Ray reads its settings from the environment, some of them when it is imported.
"""

import contextlib
import importlib.util
import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from strainwatch.monitor.common.addresses import Address
from strainwatch.monitor.common.errors import InputError, ServiceError

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_DEDUP_LOGS": "0",  # otherwise one shard's line would stand for those of the others
    "RAY_COLOR_PREFIX": "0",
}
_LOCAL_ENVIRONMENT = {
    # Otherwise Ray finds its address by a route to a public one, and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Otherwise any user of this machine could run code through Ray's ports.
    "RAY_AUTH_MODE": "token",
    "RAY_worker_niceness": "0",  # otherwise any other program would come before the shards
}
_OBJECT_STORE_BYTES = 100 * 2**20  # Ray would take a third of the memory, and nothing goes there
_CONNECT_SECONDS = 10.0


def require_ray() -> None:
    """Raises InputError if Ray is not installed."""
    if importlib.util.find_spec("ray") is None:
        raise InputError('fleet needs an extra: in the checkout, run pip install ".[fleet]"')


@contextlib.contextmanager
def connected_to_ray(head: Address | None, cores: int) -> Iterator[dict[str, str]]:
    """Connects to the cluster at `head`, or without one starts a local Ray with `cores`.

    Yields the environment variables that each shard must set. Call it on the main thread, because
    Ray's processes end with the thread that started them.
    """
    os.environ.update(_ENVIRONMENT)
    with contextlib.ExitStack() as stack:
        options: dict[str, Any]
        if head:
            _check_reachable(head)
            shard_variables, options = {}, {"address": str(head)}
        else:
            shard_variables = {"HOME": str(Path.home())}
            options = _keep_local(stack.enter_context(tempfile.TemporaryDirectory(prefix="sw")))
            options["num_cpus"] = cores
        import ray

        stack.callback(ray.shutdown)
        try:
            ray.init(logging_level=logging.WARNING, **options)
        except Exception as error:  # Ray raises many types, most of them not a RayError
            where = f"join the Ray cluster at {head}" if head else "start Ray"
            raise ServiceError(f"cannot {where}: {' '.join(str(error).split())}") from None
        finally:
            os.environ.update(shard_variables)
        yield shard_variables


def _keep_local(folder: str) -> dict[str, Any]:
    """Sets the environment for a Ray that stays on loopback. Returns `ray.init`'s options."""
    # Without this file in its HOME, Ray asks the clouds' metadata addresses where it runs.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.update(_LOCAL_ENVIRONMENT, HOME=folder, RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())  # it must not move with HOME
    return {
        "address": "local",
        "include_dashboard": False,
        "num_gpus": 0,
        "resources": {"TPU": 0},  # Ray would ask the cloud about any TPU that it found
        "object_store_memory": _OBJECT_STORE_BYTES,
        "_node_ip_address": "127.0.0.1",
        "_temp_dir": folder,
    }


def _check_reachable(head: Address) -> None:
    """Raises ServiceError if the head node does not answer. Ray would try for many minutes."""
    try:
        socket.create_connection(head, _CONNECT_SECONDS).close()
    except OSError as error:
        cause = error.strerror or "no answer"
        raise ServiceError(f"cannot reach the Ray cluster at {head}: {cause}") from None
