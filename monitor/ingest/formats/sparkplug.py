"""This module follows Sparkplug B edge nodes: births, aliases, sequence numbers and deaths."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, TypedDict

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.sparkplug_topics import NAMESPACE, SparkplugTopic
from strainwatch.monitor.ingest.formats.limit_checks import check_count
from strainwatch.monitor.ingest.formats.series import (
    MalformedError,
    Series,
    Timestamp,
    check_series,
    parse_timestamp,
)
from strainwatch.monitor.ingest.formats.sparkplug_nodes import EdgeNode, NodeCache
from strainwatch.monitor.ingest.formats.sparkplug_payload import (
    PayloadLimits,
    parse,
    rebirth_request,
    values_of,
)

_MIN_REBIRTH_SECONDS = 10.0
_MAX_OVERTAKEN = 16  # a seq up to so far behind is a late message, and not a gap
_KINDS = {"NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH"}


class SparkplugReading(NamedTuple):
    """What one Sparkplug message says."""

    series: list[Series]
    lost: int = 0  # the node's messages that were lost just before this one
    died: bool = False
    fault: MalformedError | None = None  # why some of its metrics could not be read


class SavedNode(TypedDict):
    """The stored keys of what one channel remembers of one node or device."""

    seq: int | None  # the node's last sequence number
    metrics: list[tuple[str, int | None, int]]  # each one's name, alias and datatype


class SparkplugDecoder:
    """Decodes Sparkplug messages by what each node has sent before, and asks for rebirths."""

    def __init__(self) -> None:
        self._cache = NodeCache()
        self._requests: list[tuple[str, bytes]] = []  # topics and payloads, to publish with QoS 0

    def take_requests(self) -> list[tuple[str, bytes]]:
        """Returns the rebirth requests that have come up since the last call."""
        requests, self._requests = self._requests, []
        return requests

    def read(
        self, topic: SparkplugTopic, data: bytes, *, redelivered: bool, now: float
    ) -> SparkplugReading:
        """Decodes one message, and updates its node. `now` is when it came, in Unix seconds.

        Raises MalformedError if the message as a whole cannot be read.
        """
        if topic.kind not in _KINDS:
            return SparkplugReading([])
        payload, payload_limits = parse(data)
        node = self._cache.use((topic.group, topic.node))
        try:
            return self._follow(node, topic, payload, payload_limits, redelivered, now)
        finally:
            self._cache.trim(node)

    def _follow(
        self,
        node: EdgeNode,
        topic: SparkplugTopic,
        payload: Any,
        payload_limits: PayloadLimits,
        redelivered: bool,
        now: float,
    ) -> SparkplugReading:
        birth_seq = next(
            (m.long_value or m.int_value for m in payload.metrics if m.name == "bdSeq"), None
        )
        if topic.kind == "NDEATH":  # the will of an earlier connection can come after a new birth
            if died := node.birth_seq is None or birth_seq in (None, node.birth_seq):
                node.seq = None
                node.forget()
            return SparkplugReading([], died=died)
        if topic.kind == "NBIRTH":
            node.seq, node.birth_seq = None, birth_seq
        lost = self._advance_seq(node, payload, redelivered)
        if topic.kind.endswith("BIRTH"):
            node.forget(topic.device or None)
            for metric in payload.metrics:
                alias = metric.alias if metric.HasField("alias") else None
                node.learn(topic.device, str(metric.name), alias, metric.datatype)
        series, fault = _series_of(payload, node, topic, payload_limits)
        if (lost or fault) and abs(now - node.rebirth_requested_at) >= _MIN_REBIRTH_SECONDS:
            node.rebirth_requested_at = now
            command_topic = f"{NAMESPACE}/{topic.group}/NCMD/{topic.node}"
            self._requests.append((command_topic, rebirth_request(now)))
        return SparkplugReading(series, lost, topic.kind == "DDEATH", fault)

    def _advance_seq(self, node: EdgeNode, payload: Any, redelivered: bool) -> int:
        """Notes the message's seq, and returns how many messages were lost before it."""
        if not payload.HasField("seq") or payload.seq == node.seq:
            return 0
        lost = 0 if node.seq is None else (payload.seq - node.seq - 1) % 256
        if redelivered and lost:
            return 0
        if lost and not node.aliases_confirmed:  # a birth with other aliases may be among the lost
            node.forget()
        elif lost >= 256 - _MAX_OVERTAKEN:  # it is late, and not far ahead
            return 0
        node.seq, node.aliases_confirmed = payload.seq, True
        return int(lost)

    def save(self, topic: SparkplugTopic, names: Iterable[str]) -> SavedNode:
        """Returns what a channel that reads these metrics needs to go on after a restart."""
        node = self._cache.peek((topic.group, topic.node))
        known = ((name, node.metric(topic.device, name)) for name in dict.fromkeys(names))
        return {"seq": node.seq, "metrics": [(name, *metric) for name, metric in known if metric]}

    def watch(self, topic: SparkplugTopic) -> None:
        """Notes that a channel reads this node, so that it is among the last to be forgotten."""
        self._cache.watch((topic.group, topic.node))

    def restore(self, topic: SparkplugTopic, saved: SavedNode) -> None:
        """Takes back what `save` returned. The aliases hold only if the next seq shows no gap."""
        node = self._cache.use((topic.group, topic.node))
        node.seq, node.aliases_confirmed = saved["seq"], False
        for metric in saved["metrics"]:
            node.learn(topic.device, *metric)
        self._cache.trim(node)


def _series_of(
    payload: Any, node: EdgeNode, topic: SparkplugTopic, payload_limits: PayloadLimits
) -> tuple[list[Series], MalformedError | None]:
    """Returns a series for each numeric metric, and the error of the last unreadable metric."""
    found: dict[str, list[tuple[Floats, Timestamp | None]]] = defaultdict(list)
    fault, samples, what = None, 0, f"samples{payload_limits.error_suffix}"
    # Historical values are older than the live ones beside them.
    for metric in sorted(payload.metrics, key=lambda metric: not metric.is_historical):
        name = str(metric.name) or node.name_of(topic.device, metric.alias)
        try:
            if name is None:
                raise MalformedError("a metric's alias is unknown until its birth comes")
            _, datatype = node.metric(topic.device, name) or (None, 0)
            values = values_of(metric, metric.datatype or datatype)
        except MalformedError as error:
            fault = error
            continue
        if values is None or name == "bdSeq":
            continue
        check_count(samples := samples + len(values), payload_limits.samples, what)
        if name not in found:
            check_series((name,), len(found))
        repeats = node.repeats(topic.device, name, values)
        if not (repeats and topic.kind.endswith("BIRTH")):  # a birth repeats the last value
            timestamp = parse_timestamp(metric.timestamp or payload.timestamp, in_ms=True)
            found[name].append((values, timestamp))
    series = []
    for name, fragments in found.items():
        values = np.concatenate([values for values, _ in fragments])
        timestamps = [timestamp for _, timestamp in fragments]
        timestamps = timestamps if len(timestamps) == len(values) else timestamps[:1]
        series.append(Series((name,), values, timestamps))
    return series, fault
