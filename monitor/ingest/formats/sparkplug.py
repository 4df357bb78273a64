"""Following Sparkplug B edge nodes: births, aliases, sequence numbers and deaths."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.ingest.formats.bounds import check_count
from strainwatch.monitor.ingest.formats.series import (
    MalformedError,
    Series,
    Stamp,
    check_series,
    stamp,
)
from strainwatch.monitor.ingest.formats.sparkplug_memory import Memory, Node
from strainwatch.monitor.ingest.formats.sparkplug_payload import (
    Allowance,
    parse,
    rebirth_request,
    values_of,
)

NAMESPACE = "spBv1.0"
_REBIRTH_SECONDS = 10.0
_MOST_OVERTAKEN = 16
_KINDS = {"NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH"}


class Topic(NamedTuple):
    group: str
    kind: str
    node: str
    device: str  # empty for the node itself

    @property
    def data(self) -> str:
        """The topic on which the same node or device sends its data."""
        kind = "DDATA" if self.device else "NDATA"
        return "/".join(filter(None, (NAMESPACE, self.group, kind, self.node, self.device)))

    def filters(self) -> list[str]:
        """All of a node's topics, since its devices share one sequence number."""
        node = f"{NAMESPACE}/{self.group}/+/{self.node}"
        return [node, f"{node}/+"]


def parse_topic(topic: str) -> Topic | None:
    levels = topic.split("/")
    if levels[0] != NAMESPACE or len(levels) not in (4, 5):
        return None
    return Topic(levels[1], levels[2], levels[3], "".join(levels[4:]))


class Event(NamedTuple):
    series: list[Series]
    lost: int = 0  # messages of the node before this one
    died: bool = False
    fault: MalformedError | None = None  # with some of its metrics


class Nodes:
    def __init__(self) -> None:
        self._memory = Memory()
        self.requests: list[tuple[str, bytes]] = []  # to publish, with QoS 0

    def read(self, topic: Topic, data: bytes, *, redelivered: bool, now: float) -> Event:
        if topic.kind not in _KINDS:
            return Event([])
        payload, allowance = parse(data)
        node = self._memory.recall((topic.group, topic.node))
        try:
            return self._follow(node, topic, payload, allowance, redelivered, now)
        finally:
            self._memory.trim(node)

    def _follow(
        self,
        node: Node,
        topic: Topic,
        payload: Any,
        allowance: Allowance,
        redelivered: bool,
        now: float,
    ) -> Event:
        birth = next(
            (m.long_value or m.int_value for m in payload.metrics if m.name == "bdSeq"), None
        )
        if topic.kind == "NDEATH":  # the will of an earlier connection can come after a new birth
            if died := node.birth is None or birth in (None, node.birth):
                node.seq = None
                node.forget()
            return Event([], died=died)
        if topic.kind == "NBIRTH":
            node.seq, node.birth = None, birth
        lost = self._advance(node, payload, redelivered)
        if topic.kind.endswith("BIRTH"):
            node.forget(topic.device or None)
            for metric in payload.metrics:
                alias = metric.alias if metric.HasField("alias") else None
                node.learn(topic.device, str(metric.name), alias, metric.datatype)
        series, fault = _series_of(payload, node, topic, allowance)
        if (lost or fault) and abs(now - node.asked_at) >= _REBIRTH_SECONDS:
            node.asked_at = now
            self.requests.append(
                (f"{NAMESPACE}/{topic.group}/NCMD/{topic.node}", rebirth_request(now))
            )
        return Event(series, lost, topic.kind == "DDEATH", fault)

    def _advance(self, node: Node, payload: Any, redelivered: bool) -> int:
        if not payload.HasField("seq") or payload.seq == node.seq:
            return 0
        lost = 0 if node.seq is None else (payload.seq - node.seq - 1) % 256
        if redelivered and lost:
            return 0
        if lost and not node.proven:  # a birth with other aliases may be among the lost
            node.forget()
        elif lost >= 256 - _MOST_OVERTAKEN:  # it is late, and not far ahead
            return 0
        node.seq, node.proven = payload.seq, True
        return int(lost)

    def save(self, topic: Topic, names: Iterable[str]) -> dict[str, Any]:
        """What a channel that reads these metrics needs to go on after a restart."""
        node = self._memory.peek((topic.group, topic.node))
        known = ((name, node.metric(topic.device, name)) for name in dict.fromkeys(names))
        return {"seq": node.seq, "metrics": [(name, *metric) for name, metric in known if metric]}

    def watch(self, topic: Topic) -> None:
        """A channel reads this node, so it is among the last to be forgotten."""
        self._memory.watch((topic.group, topic.node))

    def restore(self, topic: Topic, saved: dict[str, Any]) -> None:
        node = self._memory.recall((topic.group, topic.node))
        node.seq, node.proven = saved["seq"], False
        for metric in saved["metrics"]:
            node.learn(topic.device, *metric)
        self._memory.trim(node)


def _series_of(
    payload: Any, node: Node, topic: Topic, allowance: Allowance
) -> tuple[list[Series], MalformedError | None]:
    found: dict[str, list[tuple[Floats, Stamp | None]]] = defaultdict(list)
    fault, samples, what = None, 0, f"samples{allowance.reason}"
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
        check_count(samples := samples + len(values), allowance.samples, what)
        if name not in found:
            check_series((name,), len(found))
        repeats = node.repeats(topic.device, name, values)
        if not (repeats and topic.kind.endswith("BIRTH")):  # a birth repeats the last value
            found[name].append((values, stamp(metric.timestamp or payload.timestamp, in_ms=True)))
    series = []
    for name, parts in found.items():
        values, stamps = (
            np.concatenate([values for values, _ in parts]),
            [when for _, when in parts],
        )
        series.append(Series((name,), values, stamps if len(stamps) == len(values) else stamps[:1]))
    return series, fault
