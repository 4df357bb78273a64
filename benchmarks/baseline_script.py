"""This script is what an engineer might write instead of the service: paho, pyLife and SQLite.

It is as durable as the service: paho acknowledges a message when its callback has committed it.
Arguments: the broker's port, a topic filter, and the database's path.
"""

import json
import sqlite3
import sys
from collections import defaultdict

import numpy as np
import paho.mqtt.client as paho
from numpy.typing import ArrayLike
from pylife.stress.rainflow import FourPointDetector
from pylife.stress.rainflow.general import AbstractRecorder

KNEE_RANGE, KNEE_CYCLES, SLOPE = 2000.0, 1e6, 5  # an S-N curve, in microstrain


class Gauge(AbstractRecorder):
    """Sums one gauge's damage as it goes, since pyLife's own recorders get slower as they grow."""

    def __init__(self) -> None:
        super().__init__()
        self.detector = FourPointDetector(recorder=self)
        self.samples, self.closed, self.damage = 0, 0, 0.0

    def record_values(self, values_from: ArrayLike, values_to: ArrayLike) -> None:
        ranges = np.abs(np.subtract(values_to, values_from))
        self.closed += len(ranges)
        self.damage += float(((ranges / KNEE_RANGE) ** SLOPE).sum()) / KNEE_CYCLES

    def report_chunk(self, chunk_size: int) -> None:
        self.samples += chunk_size


def main(port: int, topics: str, path: str) -> None:
    gauges: dict[str, Gauge] = defaultdict(Gauge)
    database = sqlite3.connect(path)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("PRAGMA synchronous=FULL")
    database.execute("CREATE TABLE gauges (topic PRIMARY KEY, samples, closed, damage, residue)")

    def on_message(_: paho.Client, __: None, message: paho.MQTTMessage) -> None:
        gauge = gauges[message.topic]
        gauge.detector.process(np.array(json.loads(message.payload)["samples"]))
        residue = np.asarray(gauge.detector.residuals, np.float64).tobytes()
        with database:
            database.execute(
                "REPLACE INTO gauges VALUES (?, ?, ?, ?, ?)",
                (message.topic, gauge.samples, gauge.closed, gauge.damage, residue),
            )

    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "script", clean_session=False)
    client.on_connect = lambda *_: client.subscribe(topics, qos=1)
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.loop_forever()


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
