"""Posting an alert to a URL."""

from functools import cached_property
from http import HTTPStatus

import httpx

from strainwatch.monitor.addresses import is_loopback
from strainwatch.monitor.alerts.detached import Detached
from strainwatch.monitor.alerts.errors import DeliveryError, RefusedError
from strainwatch.monitor.alerts.summary import AlertSummary


class Webhook:
    """It blocks on its own thread, since asyncio looks names up on those that all parts share."""

    def __init__(self, url: str) -> None:
        self._url, self._detached = url, Detached()

    async def __call__(self, alert: AlertSummary) -> None:
        await self._detached.run(lambda: self._post(alert))

    @cached_property
    def _client(self) -> httpx.Client:
        """Kept, since loading the certificates takes longer than a delivery."""
        proxied = not is_loopback(httpx.URL(self._url).host)
        no_pool = httpx.Limits(max_keepalive_connections=0)
        return httpx.Client(timeout=10, trust_env=proxied, limits=no_pool)

    def _post(self, alert: AlertSummary) -> None:
        try:
            with self._client.stream("POST", self._url, json=alert.model_dump()) as response:
                status = response.status_code
        except httpx.ConnectError as error:
            cause = str(error).replace(error.request.url.host, "its host")
            raise DeliveryError(f"no connection: {cause}") from None
        except Exception as error:  # httpx and its proxy settings have many, which may quote a URL
            raise DeliveryError(type(error).__name__) from None
        if response.is_server_error or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise DeliveryError(f"it answered {status}")
        if not response.is_success:
            raise RefusedError(f"it answered {status}")
