"""This module parses network addresses and broker URLs, and opens listening sockets."""

import errno
import ipaddress
import re
import socket
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from strainwatch.monitor.common.errors import InputError

_HOST = re.compile(r"[\w.:%-]+")


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def reachable(self) -> "Address":
        """Returns the address at which this machine reaches a server that listens on this one."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


@dataclass(frozen=True)
class BrokerUrl:
    """A broker's address and login. As text, it leaves the login out."""

    address: Address
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


def parse_address(text: str) -> Address:
    """Parses HOST:PORT. Raises ValueError."""
    host, _, port = text.rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    if not (_HOST.fullmatch(host) and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError('should be HOST:PORT, as in "127.0.0.1:8080"')
    return Address(host, int(port))


def parse_broker_url(text: str) -> BrokerUrl:
    """Parses an MQTT URL. Its ValueError does not quote the URL, which can hold a password."""
    try:
        parts = urlsplit(text)
        tls = {"mqtt": False, "mqtts": True}[parts.scheme]
        address = Address(parts.hostname or "", parts.port or (8883 if tls else 1883))
        has_extras = parts.path.strip("/") or parts.query or parts.fragment
        if has_extras or not address.host.encode("idna"):
            raise ValueError
    except (KeyError, ValueError):
        raise ValueError("should be mqtt://HOST:PORT or mqtts://HOST:PORT") from None
    username, password = (part and unquote(part) for part in (parts.username, parts.password))
    return BrokerUrl(address, tls, username, password)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(address: Address, setting: str, *, shared: bool = False) -> socket.socket:
    """Returns a listening socket, or raises an InputError that names the `setting` to change.

    Several processes of one user can listen on a `shared` port. Each connection goes to one of
    them.
    """
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, reuse_port=shared)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"{address} is taken by another program; stop that program, or choose another "
                f"port with {setting}"
            ) from None
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"cannot listen on {address}: {cause}; check {setting}") from None
