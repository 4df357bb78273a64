"""This module asks a running service for its status over HTTP, for `status` and `demo`."""

from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from strainwatch.monitor.common.addresses import is_loopback
from strainwatch.monitor.common.errors import InputError, ServiceError
from strainwatch.monitor.common.formatting import printable
from strainwatch.monitor.common.tls import pinned_context

JsonObject = dict[str, Any]

_MAX_ALERTS = 10


class Status(NamedTuple):
    """A service's state at one moment, as its API returns it."""

    health: JsonObject
    channels: list[JsonObject]
    alerts: list[JsonObject]  # the latest
    deliveries: list[JsonObject]


def fetch_status(url: str, token: str | None = None, pinned: Path | None = None) -> Status:
    """Asks the service at `url`. No error message contains the token.

    With `pinned`, the certificate in that file is the only one that is trusted.
    """
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
        if not 0 < (base.port or 80) < 65536:
            raise httpx.InvalidURL(url)
        path = base.path.partition("/api/")[0].removesuffix("/docs")
        token, base = base.password or token, base.copy_with(path=path, userinfo=b"", query=None)
        with httpx.Client(
            base_url=base,
            auth=("", token) if token else None,
            verify=pinned_context(pinned) if pinned else True,
            trust_env=not is_loopback(base.host),
        ) as client:
            channels = client.get("/api/v1/channels").raise_for_status().json()["channels"]
            alerts = client.get("/api/v1/alerts", params={"limit": _MAX_ALERTS}).json()["alerts"]
            deliveries = client.get("/api/v1/deliveries").json()["deliveries"]
            return Status(client.get("/healthz").json(), channels, alerts, deliveries)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError("--url should be http://HOST:PORT") from None
    except httpx.TransportError as error:
        raise ServiceError(
            f"no service answers at {base} ({error}); start one with `strainwatch serve`, or "
            "point --config or --url at it"
        ) from None
    except httpx.HTTPStatusError as error:
        if error.response.status_code == HTTPStatus.UNAUTHORIZED:
            raise InputError(
                f"{base} needs its token; give --config, or set STRAINWATCH_TOKEN"
            ) from None
        raise ServiceError(f"{base} answered {printable(error.response.text[:200])}") from None
    except (ValueError, LookupError, TypeError):
        raise ServiceError("what answers at that address is not Strainwatch") from None
