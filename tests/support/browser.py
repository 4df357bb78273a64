"""This module holds what the tests in a browser share."""

import re

from playwright.sync_api import expect

from support.corrections import time_of

MARKUP = '<img src=x onerror="document.title=1"><b>arm</b> & %{x}'
expect.set_options(timeout=60_000)


def send(gauge, topic, samples, index=0):
    """Publishes one message at 100 Hz. Three rows of samples become the fields a, b and c."""
    series = (
        samples.tolist() if samples.ndim == 1 else dict(zip("abc", samples.tolist(), strict=True))
    )
    message = {"run": "r", "index": index, "time": time_of(index), "rate": 100, "samples": series}
    gauge.publish(topic, message)


def chart(page, title):
    """Returns a locator of the charts whose accessible name begins with `title`."""
    return page.get_by_role("img", name=re.compile(f"^{title}"))
