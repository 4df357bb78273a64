"""Commits are rare on a steady stream, and yet never make the broker wait for long."""

import pytest

from strainwatch.monitor.service.commit_pace import CommitPace


def simulate(rate, window, seconds=60):
    """Runs a broker that has `rate` messages a second, and sends only a `window` of them ahead.

    Returns the commits in the second half of the time, and the longest wait of any message.
    """
    pace, start, commits, longest = CommitPace(), 1000.0, 0, 0.0
    sent = acknowledged = 0
    for tick in range(1000 * seconds):
        now = start + tick / 1000
        if (allowed := min(1 + int(tick * rate / 1000), acknowledged + window)) > sent:
            sent, last_arrival = allowed, now
        if sent > acknowledged and pace.due_at(sent - acknowledged, last_arrival) <= now:
            pace.note_commit(now, sent - acknowledged, last_arrival)
            commits += tick >= 500 * seconds
            longest, acknowledged = max(longest, tick / 1000 - acknowledged / rate), sent
    return commits, longest


@pytest.mark.parametrize("rate", [2, 16, 100, 400])
def test_a_steady_stream_is_committed_once_a_second(rate):
    commits, longest = simulate(rate, window=1000)
    assert commits == pytest.approx(30, abs=2)
    assert longest <= 1.01


@pytest.mark.parametrize(("rate", "window"), [(100, 20), (2000, 20), (50, 1), (4000, 1000)])
def test_a_small_window_does_not_hold_the_stream_back(rate, window):
    _, longest = simulate(rate, window)
    assert longest < 2.5


def test_a_message_after_a_quiet_time_is_committed_at_once():
    assert simulate(0.2, window=1000)[1] < 0.002


@pytest.mark.parametrize(("messages", "at_once"), [(600, True), (100, False)])
def test_the_last_messages_after_many_full_commits_are_committed_at_once(messages, at_once):
    pace = CommitPace()
    for tick in range(295):
        pace.note_commit(now := 1000 + tick / 10, messages, now)
    assert (pace.due_at(30, now) <= now) == at_once
