"""This module runs the engine on a real database, with no broker and a clock that the test sets."""

import json

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.engine import Engine
from strainwatch.monitor.mqtt.session import MqttMessage
from strainwatch.monitor.views.records import Records
from strainwatch.storage import history, queries


def intervals_of(database, name, part=None):
    """Returns the history of one of a channel's parts, by default the present one."""
    found, _ = queries.part_of(database, name, part)
    return history.within(database, found.id, None, None, matrices=True)


class EngineHarness:
    """An engine that commits each batch of messages at once, and saves the channels with it."""

    saves_each_count = True

    def __init__(self, database, *channels):
        self.database, self.channels = database, channels
        self.restart()

    def restart(self, *channels):
        self.channels = channels or self.channels
        return self.run({"channels": self.channels}, targets=[])

    def run(self, tables, targets=("hook",)):
        """Starts another engine. The one before it has not stopped in order, as after a crash."""
        config, self.now, self._queued = Config.model_validate(tables), 0.0, []
        self.engine = Engine(config, self.database, targets, saves_each_count=self.saves_each_count)
        self.records = Records(self.database, lambda: self.engine.recent)
        return self

    def queue(self, topic, *payloads, **flags):
        """Lets messages arrive now, which are processed with the next batch."""
        encoded = (
            p if isinstance(p, bytes) else (p if isinstance(p, str) else json.dumps(p)).encode()
            for p in payloads
        )
        self._queued += [MqttMessage(topic, data, 1.8e9 + self.now, **flags) for data in encoded]
        return self

    def send(self, topic, *payloads, **flags):
        return self.queue(topic, *payloads, **flags).wait(0)

    def wait(self, seconds):
        self.now += seconds
        messages, self._queued = self._queued, []
        self.engine.process(messages, Clock(self.now, uptime=self.now))
        self.engine.commit()
        return self

    def channel(self, name=None):
        if self.saves_each_count:
            return queries.summaries(self.database, name)[0]
        return self.records.summary(name) if name else self.records.summaries()[0]

    def names(self):
        return [channel["name"] for channel in queries.summaries(self.database)]

    def faults(self):
        """Returns the sensor alerts so far, with a minus before each that clears a fault."""
        alerts = queries.latest_alerts(self.database, None, 99)
        return [
            "-" * (a.level == "cleared") + a.details["fault"] for a in alerts if a.kind == "sensor"
        ]
