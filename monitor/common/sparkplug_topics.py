"""This module parses the topics of Sparkplug B."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class SparkplugTopic(NamedTuple):
    """The levels of a topic spBv1.0/GROUP/KIND/NODE, with /DEVICE after it for a device."""

    group: str
    kind: str  # the message type, such as NBIRTH or DDATA
    node: str
    device: str  # empty for the node itself

    @property
    def data_topic(self) -> str:
        """The topic on which the same node or device sends its data."""
        kind = "DDATA" if self.device else "NDATA"
        return "/".join(filter(None, (NAMESPACE, self.group, kind, self.node, self.device)))

    def filters(self) -> list[str]:
        """Returns filters for all of the node's topics, as its devices share a sequence number."""
        node = f"{NAMESPACE}/{self.group}/+/{self.node}"
        return [node, f"{node}/+"]


def parse_sparkplug_topic(topic: str) -> SparkplugTopic | None:
    """Returns None for a topic that is not one of Sparkplug B."""
    levels = topic.split("/")
    if levels[0] != NAMESPACE or len(levels) not in (4, 5):
        return None
    return SparkplugTopic(levels[1], levels[2], levels[3], "".join(levels[4:]))
