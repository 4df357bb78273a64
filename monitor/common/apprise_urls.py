"""This module parses Apprise URLs, and keeps the secrets in them out of the log."""

import logging
import re
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apprise import NotifyBase

last_failure = threading.local()  # its `cause` says why this thread's last notification failed


def _note_cause_and_drop(record: logging.LogRecord) -> bool:
    """Notes the cause of a failure in `last_failure`, and drops the log record.

    Apprise says why it failed only in its log, which quotes URLs with their secrets.
    """
    text = record.getMessage()
    if status := re.search(r"\berror=([1-5]\d\d)\b", text):
        last_failure.cause = f"it answered {status[1]}"
    elif "connection error" in text.lower():
        last_failure.cause = "no connection, or the login was refused"
    return False


def check_apprise_url(url: str) -> str:
    """Returns the URL if Apprise can use it. Raises ValueError."""
    if parse_apprise_url(url) is None:
        raise ValueError(
            "should be one Apprise URL with all that its service needs, such as "
            "mailtos://USER:PASSWORD@example.com?to=ADDRESS"
        )
    return url


def parse_apprise_url(url: str) -> "NotifyBase | None":
    """Returns Apprise's plugin for the URL, or None if the URL is not usable."""
    logging.getLogger("apprise").addFilter(_note_cause_and_drop)
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # its warnings quote URLs too
    from apprise import Apprise

    try:
        return Apprise.instantiate(url) if url.isprintable() else None
    except Exception:  # its parsers have errors of their own, which quote the URL
        return None
