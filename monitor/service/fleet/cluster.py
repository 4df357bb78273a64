"""Connecting to a Ray cluster, or starting a Ray that keeps to this machine.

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

from strainwatch.monitor.addresses import Address
from strainwatch.monitor.errors import InputError, ServiceError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_DEDUP_LOGS": "0",  # or one shard's line would stand for those of the others
    "RAY_COLOR_PREFIX": "0",
}
_LOCAL = {
    # Or it finds its address by a route to a public one, and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Or any user of this machine could run code through its ports.
    "RAY_AUTH_MODE": "token",
    "RAY_worker_niceness": "0",  # or any other program would come before the shards
}
_OBJECT_STORE_BYTES = 100 * 2**20  # Ray would take a third of the memory, and nothing goes there
_CONNECT_SECONDS = 10.0


def check_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise InputError('fleet needs an extra: in the checkout, run pip install ".[fleet]"')


@contextlib.contextmanager
def connected(head: Address | None, cores: int) -> Iterator[dict[str, str]]:
    """Without `head`, it starts a Ray with so many cores. Gives the variables for a shard to set.

    Call it on the main thread: Ray's processes end with the thread that started them.
    """
    os.environ.update(_ALWAYS)
    with contextlib.ExitStack() as stack:
        options: dict[str, Any]
        if head:
            _check_reachable(head)
            own, options = {}, {"address": str(head)}
        else:
            own = {"HOME": str(Path.home())}
            options = _keep_local(stack.enter_context(tempfile.TemporaryDirectory(prefix="sw")))
            options["num_cpus"] = cores
        import ray

        stack.callback(ray.shutdown)
        try:
            ray.init(logging_level=logging.WARNING, **options)
        except Exception as error:  # Ray has many, and most are no RayError
            where = f"join the Ray cluster at {head}" if head else "start Ray"
            raise ServiceError(f"cannot {where}: {' '.join(str(error).split())}") from None
        finally:
            os.environ.update(own)
        yield own


def _keep_local(folder: str) -> dict[str, Any]:
    # Without this file in its HOME, Ray asks the clouds' metadata addresses where it runs.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.update(_LOCAL, HOME=folder, RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())  # which HOME must not move
    return {
        "address": "local",
        "include_dashboard": False,
        "num_gpus": 0,
        "resources": {"TPU": 0},  # of one that it finds, it would ask the cloud
        "object_store_memory": _OBJECT_STORE_BYTES,
        "_node_ip_address": "127.0.0.1",
        "_temp_dir": folder,
    }


def _check_reachable(head: Address) -> None:
    """Ray would try for many minutes."""
    try:
        socket.create_connection(head, _CONNECT_SECONDS).close()
    except OSError as error:
        cause = error.strerror or "no answer"
        raise ServiceError(f"cannot reach the Ray cluster at {head}: {cause}") from None
