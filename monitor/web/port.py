"""This module opens the API's port, which the shards of one installation share on a machine."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from strainwatch.monitor.common.addresses import Address, listen
from strainwatch.monitor.common.errors import InputError


def open_port(address: Address, *, shared: bool = False) -> socket.socket:
    """Returns a listening socket. Unless it is `shared`, it refuses a port that shards use."""
    if not shared and _databases_on(address):
        raise InputError(
            f"shards are running on {address}; stop them, or choose another port with listen "
            "under [http]"
        )
    return listen(address, "listen under [http]", shared=shared)


@contextlib.contextmanager
def claim_shared_port(address: Address, identity: str) -> Iterator[None]:
    """Registers this process as a user of the shared port, for the database with this `identity`.

    It raises InputError if another database's shards use the port, since they would get some of
    this one's requests. A process registers by binding a name among Linux's abstract sockets. Such
    a name has the same scope as a port, and vanishes with its process.
    """
    with socket.socket(socket.AF_UNIX) as registration:
        registration.bind(f"\0{_prefix(address)}{identity[:12]}/{os.urandom(4).hex()}")
        if _databases_on(address) - {identity[:12]}:
            raise InputError(
                f"the shards of another database are running on {address}; choose another port "
                "with listen under [http]"
            )
        yield


def _prefix(address: Address) -> str:
    return f"strainwatch/{str(address)[-60:]}/"


def _databases_on(address: Address) -> set[str]:
    """Returns the identities of the databases whose shards use this port."""
    try:
        listed = Path("/proc/net/unix").read_text(errors="replace")
    except OSError:
        return set()
    return {after[:12] for after in listed.split(f" @{_prefix(address)}")[1:]}
