"""GET /metrics"""

from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from strainwatch.monitor.metrics import REGISTRY
from strainwatch.monitor.times import from_iso
from strainwatch.monitor.web.common import Health
from strainwatch.storage import outbox, queries
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Gauges and not counters: a correction or a late block can lower them.
_COUNTS = {
    "samples": "Samples that were counted.",
    "rejected": "Samples that arrived unusable, or too late.",
    "missing": "Samples that never arrived.",
    "excluded": "Samples that a correction has left out.",
}


def exposition(database: Database, health: Health) -> bytes:
    return generate_latest(_Reading(database, health)) + generate_latest(REGISTRY)


class _Reading:
    def __init__(self, database: Database, health: Health) -> None:
        self._database, self._health = database, health

    def collect(self) -> Iterator[Metric]:
        health = self._health
        yield GaugeMetricFamily("strainwatch_healthy", "As /healthz.", float(health.healthy))
        yield GaugeMetricFamily(
            "strainwatch_lag_seconds", "How long a message waits for its commit.", health.lag
        )
        with suppress(StorageError):  # the two above must be seen when the database is down
            yield from [*self._of_channels(), *self._of_outbox()]

    def _of_channels(self) -> list[Metric]:
        def gauge(name: str, meaning: str, *more: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"strainwatch_{name}", meaning, labels=["channel", *more])

        life = gauge("life_used", "0 when new, 1 at failure.", "model")
        left = gauge("time_left_seconds", "Of signal, where there is a forecast.", "level")
        sound = gauge("channel_ok", "1 if its health is ok.")
        latest = gauge("last_sample_timestamp_seconds", "By the signal's clock.")
        counts = {
            key: gauge(key if key == "samples" else f"{key}_samples", meaning)
            for key, meaning in _COUNTS.items()
        }
        malformed = CounterMetricFamily(
            "strainwatch_malformed_messages", "That could not be read.", labels=["channel"]
        )
        for channel in queries.summaries(self._database):
            name, stream, forecast = channel["name"], channel["stream"], channel.get("forecast")
            for id_, model in channel["models"].items():
                life.add_metric([name, id_], model["life_used"])
            for level, key in {"critical": "to_critical", "failed": "to_failure"}.items():
                if forecast and forecast[key]:
                    left.add_metric([name, level], forecast[key]["seconds"])
            for key, family in counts.items():
                family.add_metric([name], channel[key])
            sound.add_metric([name], float(channel["health"] == "ok"))
            malformed.add_metric([name], stream["malformed"])
            if stream["last_sample"]:
                latest.add_metric([name], from_iso(stream["last_sample"]))
        return [life, left, sound, latest, *counts.values(), malformed]

    def _of_outbox(self) -> list[Metric]:
        owed = outbox.deliveries(self._database)
        failing = GaugeMetricFamily(
            "strainwatch_delivery_failures", "Failed tries in a row.", labels=["target"]
        )
        for one in owed:
            failing.add_metric([one.target], one.attempts)
        depth = sum(one.waiting for one in owed)
        return [GaugeMetricFamily("strainwatch_outbox_depth", "Deliveries owed.", depth), failing]
