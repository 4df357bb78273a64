"""This module posts an alert to a URL, as JSON."""

from functools import cached_property
from http import HTTPStatus

import httpx

from strainwatch.monitor.alerts.delivery.blocking_calls import BlockingCallRunner
from strainwatch.monitor.alerts.delivery.errors import DeliveryError, DeliveryRefusedError
from strainwatch.monitor.common.addresses import is_loopback
from strainwatch.monitor.schemas.alert import AlertSummary


class Webhook:
    """Posts alerts to one URL. A call raises DeliveryError if that fails.

    It blocks on a thread of its own. With asyncio, a hanging name lookup would occupy one of the
    threads that the whole service shares.
    """

    def __init__(self, url: str) -> None:
        self._url, self._runner = url, BlockingCallRunner()

    async def __call__(self, alert: AlertSummary) -> None:
        await self._runner.run(lambda: self._post(alert))

    @cached_property
    def _client(self) -> httpx.Client:
        """The HTTP client, which is kept because loading certificates takes longer than a post."""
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
        except Exception as error:  # httpx raises many types, whose text may quote a URL
            raise DeliveryError(type(error).__name__) from None
        if response.is_server_error or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise DeliveryError(f"it answered {status}")
        if not response.is_success:
            raise DeliveryRefusedError(f"it answered {status}")
