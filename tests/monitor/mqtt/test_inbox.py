"""These tests check how the inbox divides messages into batches."""

import pytest

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.mqtt.inbox import Inbox
from strainwatch.monitor.mqtt.session import MAX_IN_FLIGHT, MqttMessage


def test_time_stands_still_for_messages_that_wait_in_the_inbox():
    inbox = Inbox()
    for _ in range(MAX_IN_FLIGHT + 1):
        inbox.put(MqttMessage("t", b""), Clock(1))
    assert [inbox.take(Clock(9))[1] for _ in range(2)] == [Clock(1), Clock(9)]


@pytest.mark.parametrize(("topics", "taken"), [(1, 3), (2, 5), (20, 8)])
def test_a_batch_is_bounded_in_all_and_for_each_topic(topics, taken):
    inbox = Inbox()
    for number in range(20):
        inbox.put(MqttMessage(f"t{number % topics}", bytes(2**20)), Clock(0))
    assert len(inbox.take(Clock(0))[0]) == taken
