"""These tests check the delays of `Backoff`, without sleeping."""

import asyncio

import pytest

from strainwatch.monitor.common.backoff import Backoff


@pytest.fixture
def delays(monkeypatch):
    """The seconds that `asyncio.sleep` has been asked for."""
    asked = []

    async def sleep(seconds):
        asked.append(seconds)

    monkeypatch.setattr(asyncio, "sleep", sleep)
    return asked


async def test_the_delay_doubles_up_to_the_maximum(delays):
    backoff, at_maximum = Backoff(1, 5), []
    for _ in range(5):
        at_maximum.append(backoff.at_maximum)
        await backoff.wait()
    assert delays == [1, 2, 4, 5, 5]
    assert at_maximum == [False, False, False, True, True]


async def test_only_an_attempt_that_outlasts_the_maximum_starts_the_delays_again(delays):
    backoff = Backoff(1, 5)
    for attempt_seconds in (0, 0, 5, 5.1, 0):
        await backoff.wait(attempt_seconds)
    assert delays == [1, 2, 4, 1, 2]


async def test_jitter_shortens_a_delay_by_up_to_half(delays):
    backoff = Backoff(8, 8, jitter=True)
    for _ in range(200):
        await backoff.wait()
    assert 4 <= min(delays) < 5 < 7 < max(delays) <= 8


def test_no_number_of_failures_overflows():
    assert Backoff(1, 60).delay_after(10**6) == 60
