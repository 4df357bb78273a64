"""The lag must show a backlog that waits at the embedded broker, which gets no probes."""

import time

import pytest

from strainwatch.monitor.mqtt.lag import LagMeter
from strainwatch.monitor.mqtt.session import MqttMessage


def test_an_old_batch_shows_as_lag_though_it_has_emptied_the_inbox():
    lag = LagMeter("probe")
    lag.processed([MqttMessage("arm", b"1", time.time() - 3600)], behind=False)
    assert lag.seconds == pytest.approx(3600, abs=60)
    lag.processed([MqttMessage("arm", b"1", time.time() + 60)], behind=False)
    assert lag.seconds == 0
