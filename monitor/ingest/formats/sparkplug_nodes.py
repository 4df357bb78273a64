"""What is remembered of Sparkplug B nodes, within a limit for each and one for all."""

import math
import sys
from collections import OrderedDict
from dataclasses import dataclass, field

from strainwatch.models.kernel import Floats
from strainwatch.monitor.ingest import limits
from strainwatch.monitor.ingest.formats.series import MalformedError

Key = tuple[str, str]  # group and node
Metric = tuple[int | None, int]  # alias and datatype

# Bytes that Python takes for each, beside its name.
_NODE_BYTES, _DEVICE_BYTES, _METRIC_BYTES, _LATEST_BYTES = 800, 700, 200, 100


@dataclass(slots=True)
class _Device:
    metrics: dict[str, Metric] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)
    latest: dict[str, int] = field(default_factory=dict)  # a hash of each metric's last values
    learned: int = 0  # the size of the metrics and aliases


class Node:
    def __init__(self, key: Key) -> None:
        self.seq: int | None = None
        self.birth: int | None = None  # bdSeq
        self.proven = True  # False for metrics from before a restart, until seq shows them current
        self.asked_at = -math.inf
        self.size = self._bare = _NODE_BYTES + sum(map(sys.getsizeof, key))
        self.counted = 0  # the size as Memory last saw it
        self._devices: dict[str, _Device] = {}
        self._born: dict[str, _Device] = {}  # those that have metrics

    def metric(self, device: str, name: str) -> Metric | None:
        return self._born[device].metrics.get(name) if device in self._born else None

    def name_of(self, device: str, alias: int) -> str | None:
        return self._born[device].aliases.get(alias) if device in self._born else None

    def learn(self, device: str, name: str, alias: int | None, datatype: int) -> None:
        self._grow(size := _METRIC_BYTES + sys.getsizeof(name))
        known = self._born[device] = self._device(device)
        known.metrics[name] = alias, datatype
        known.learned += size
        if alias is not None:
            known.aliases[alias] = name

    def forget(self, device: str | None = None) -> None:
        """One device's metrics, or all."""
        for name in list(self._born) if device is None else [device]:
            if known := self._born.pop(name, None):
                self.size -= known.learned
                known.metrics, known.aliases, known.learned = {}, {}, 0

    def repeats(self, device: str, name: str, values: Floats) -> bool:
        """Whether the metric had the same values last time."""
        latest = self._device(device).latest
        if (before := latest.get(name)) is None:
            self._grow(_LATEST_BYTES + sys.getsizeof(name))
        latest[name] = hash(values.tobytes())
        return before == latest[name]

    def _device(self, name: str) -> _Device:
        if name not in self._devices:
            self._grow(_DEVICE_BYTES + sys.getsizeof(name))
            self._devices[name] = _Device()
        return self._devices[name]

    def _grow(self, size: int) -> None:
        self.size += size
        if self.size > limits.MOST_NODE_BYTES:
            self._devices, self._born, self.size = {}, {}, self._bare
            raise MalformedError(
                f"its node's metrics are beyond the limit of {limits.MOST_NODE_BYTES // 2**20} MiB "
                "in memory; divide them among several nodes"
            )


class Memory:
    """Forgets the node that has been quiet longest. It is asked for a birth when it is back."""

    def __init__(self) -> None:
        self._watched: set[Key] = set()
        self._read: OrderedDict[Key, Node] = OrderedDict()
        self._unread: OrderedDict[Key, Node] = OrderedDict()  # a template may yet want them
        self._size = 0

    def watch(self, key: Key) -> None:
        self._watched.add(key)
        if key in self._unread:
            self._read[key] = self._unread.pop(key)

    def peek(self, key: Key) -> Node:
        return self._read.get(key) or self._unread.get(key) or Node(key)

    def recall(self, key: Key) -> Node:
        """Call `trim` when done with the node."""
        nodes = self._read if key in self._watched else self._unread
        nodes[key] = self.peek(key)
        nodes.move_to_end(key)
        return nodes[key]

    def trim(self, changed: Node) -> None:
        self._size += changed.size - changed.counted
        changed.counted = changed.size
        while self._size > limits.MOST_NODES_BYTES:
            self._size -= (self._unread or self._read).popitem(last=False)[1].counted
