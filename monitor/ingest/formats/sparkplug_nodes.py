"""This module remembers Sparkplug B nodes, within a memory limit for each and one for all."""

import math
import sys
from collections import OrderedDict
from dataclasses import dataclass, field

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.ingest import limits
from strainwatch.monitor.ingest.formats.series import MalformedError

NodeKey = tuple[str, str]  # group and node
MetricDefinition = tuple[int | None, int]  # alias and datatype

# The bytes that Python takes for a node, a device, a definition and a hash, beside their names.
_NODE_BYTES, _DEVICE_BYTES, _METRIC_BYTES, _LATEST_BYTES = 800, 700, 200, 100


@dataclass(slots=True)
class _Device:
    metrics: dict[str, MetricDefinition] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)
    latest: dict[str, int] = field(default_factory=dict)  # a hash of each metric's last values
    definitions_size: int = 0  # the size of the metrics and aliases


class EdgeNode:
    """The sequence number and the metric definitions of one node, and of its devices.

    The node's own metrics are those of the device "". `size` estimates its memory in bytes. A
    method that takes it beyond the limit empties the node, and raises MalformedError.
    """

    def __init__(self, key: NodeKey) -> None:
        self.seq: int | None = None
        self.birth_seq: int | None = None  # bdSeq
        self.aliases_confirmed = True  # False after a restart, until seq shows no gap
        self.rebirth_requested_at = -math.inf
        self.size = self._empty_size = _NODE_BYTES + sum(map(sys.getsizeof, key))
        self.accounted_size = 0  # the size as the cache last saw it
        self._devices: dict[str, _Device] = {}
        self._born: dict[str, _Device] = {}  # those that have metrics

    def metric(self, device: str, name: str) -> MetricDefinition | None:
        return self._born[device].metrics.get(name) if device in self._born else None

    def name_of(self, device: str, alias: int) -> str | None:
        return self._born[device].aliases.get(alias) if device in self._born else None

    def learn(self, device: str, name: str, alias: int | None, datatype: int) -> None:
        """Remembers a metric's definition from a birth."""
        self._grow(size := _METRIC_BYTES + sys.getsizeof(name))
        known = self._born[device] = self._device(device)
        known.metrics[name] = alias, datatype
        known.definitions_size += size
        if alias is not None:
            known.aliases[alias] = name

    def forget(self, device: str | None = None) -> None:
        """Forgets the metric definitions of one device, or of all."""
        for name in list(self._born) if device is None else [device]:
            if known := self._born.pop(name, None):
                self.size -= known.definitions_size
                known.metrics, known.aliases, known.definitions_size = {}, {}, 0

    def repeats(self, device: str, name: str, values: Floats) -> bool:
        """Notes the metric's values, and returns whether it had the same ones last time."""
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
        if self.size > limits.MAX_NODE_BYTES:
            self._devices, self._born, self.size = {}, {}, self._empty_size
            raise MalformedError(
                f"its node's metrics are beyond the limit of {limits.MAX_NODE_BYTES // 2**20} MiB "
                "in memory; divide them among several nodes"
            )


class NodeCache:
    """Holds the nodes. When it is full, it forgets those that have been quiet longest.

    Nodes that no channel reads go first. A forgotten node is asked for a birth when it is back.
    """

    def __init__(self) -> None:
        self._watched: set[NodeKey] = set()
        self._watched_nodes: OrderedDict[NodeKey, EdgeNode] = OrderedDict()
        # No channel reads these, but a template may yet want them.
        self._other_nodes: OrderedDict[NodeKey, EdgeNode] = OrderedDict()
        self._size = 0

    def watch(self, key: NodeKey) -> None:
        """Notes that a channel reads this node."""
        self._watched.add(key)
        if key in self._other_nodes:
            self._watched_nodes[key] = self._other_nodes.pop(key)

    def peek(self, key: NodeKey) -> EdgeNode:
        """Returns the node, or an empty one, without changing the cache."""
        return self._watched_nodes.get(key) or self._other_nodes.get(key) or EdgeNode(key)

    def use(self, key: NodeKey) -> EdgeNode:
        """Returns the node, and makes it the most recently used. Call `trim` when done with it."""
        nodes = self._watched_nodes if key in self._watched else self._other_nodes
        nodes[key] = self.peek(key)
        nodes.move_to_end(key)
        return nodes[key]

    def trim(self, changed: EdgeNode) -> None:
        """Accounts for the node's new size, and forgets nodes until all fit within the limit."""
        self._size += changed.size - changed.accounted_size
        changed.accounted_size = changed.size
        while self._size > limits.MAX_NODES_BYTES:
            _, forgotten = (self._other_nodes or self._watched_nodes).popitem(last=False)
            self._size -= forgotten.accounted_size
