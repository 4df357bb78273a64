"""Messages to people, through Apprise. It is slow to import, so that waits until it is needed."""

import logging
import re
import threading
from typing import TYPE_CHECKING, NamedTuple

from strainwatch.monitor.alerts.detached import Detached
from strainwatch.monitor.alerts.errors import DeliveryError

if TYPE_CHECKING:
    from apprise import NotifyBase

_TYPES = {"failed": "failure", "critical": "failure", "warning": "warning", "cleared": "success"}
# Discord, Mattermost and others find mentions and links even in what Apprise sends as plain text.
_LIVE_IN_PLAIN_TEXT = re.compile(r"(?<=@)(?=\S)|(?<=\])(?=[(\[:])")
_ZERO_WIDTH_SPACE = "\u200b"

_of_thread = threading.local()


class Message(NamedTuple):
    level: str
    title: str  # Apprise escapes no title, so this must hold no free text
    body: str


def _keep_the_gist(record: logging.LogRecord) -> bool:
    """Apprise says why it failed only in its log, which quotes URLs and so goes no further."""
    text = record.getMessage()
    if status := re.search(r"\berror=([1-5]\d\d)\b", text):
        _of_thread.cause = f"it answered {status[1]}"
    elif "connection error" in text.lower():
        _of_thread.cause = "no connection, or the login was refused"
    return False


def check_url(url: str) -> str:
    if _service_at(url) is None:
        raise ValueError(
            "should be one Apprise URL with all that its service needs, such as "
            "mailtos://USER:PASSWORD@example.com?to=ADDRESS"
        )
    return url


class Notifier:
    def __init__(self, url: str) -> None:
        self._url, self._detached = url, Detached()

    async def __call__(self, message: Message) -> None:
        await self._detached.run(lambda: self._send(message))

    def _send(self, message: Message) -> None:
        from apprise import NotifyFormat, NotifyType

        service = _service_at(self._url)
        try:
            # Once it is declared as text, Apprise escapes it for a service of HTML or Markdown.
            sent = service is not None and service.notify(
                title=message.title,
                body=_LIVE_IN_PLAIN_TEXT.sub(_ZERO_WIDTH_SPACE, message.body),
                notify_type=NotifyType(_TYPES[message.level]),
                body_format=NotifyFormat.TEXT,
            )
        except Exception as error:  # each of its services has its own
            raise DeliveryError(type(error).__name__) from None
        if not sent:
            raise DeliveryError(getattr(_of_thread, "cause", "it did not take the message"))


def _service_at(url: str) -> "NotifyBase | None":
    logging.getLogger("apprise").addFilter(_keep_the_gist)
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # its warnings quote URLs too
    from apprise import Apprise

    try:
        return Apprise.instantiate(url) if url.isprintable() else None
    except Exception:  # its parsers have errors of their own, which quote the URL
        return None
