"""What `listen` has heard on each topic, and the configuration that would read it."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from strainwatch.monitor.broker.session import Delivery
from strainwatch.monitor.cli.terminal import printable
from strainwatch.monitor.config.channel import LONGEST_NAME
from strainwatch.monitor.config.schema import Mqtt
from strainwatch.monitor.ingest.fields import dotted
from strainwatch.monitor.ingest.formats import sparkplug
from strainwatch.monitor.ingest.formats.detect import Decoded, decode
from strainwatch.monitor.ingest.formats.series import MalformedError, Series
from strainwatch.monitor.ingest.topics import check_topic

_MOST_TOPICS, _MOST_SERIES = 1000, 64


@dataclass
class _Heard:
    series: dict[str, Series] = field(default_factory=dict)
    fault: str | None = None


class Survey:
    def __init__(self, prefix: str) -> None:
        self.topics: dict[str, _Heard] = {}
        self._own_topics, self._nodes = f"{prefix}/", sparkplug.Nodes()

    def add(self, delivery: Delivery) -> str | None:
        """A description of the message, if it shows something new."""
        node = sparkplug.parse_topic(delivery.topic)
        topic = node.data if node else delivery.topic
        if topic.startswith(self._own_topics) or (
            topic not in self.topics and len(self.topics) >= _MOST_TOPICS
        ):
            return None
        heard = self.topics.setdefault(topic, _Heard())
        try:
            decoded = self._decode(delivery, node)
        except MalformedError as error:
            is_new, heard.fault = heard.fault is None, str(error)
            return printable(f"{topic}: cannot be read: {error}") if is_new else None
        numeric = [series for series in decoded.series if series.numeric]
        numeric = [series for series in numeric if not series.name] or numeric
        new = {dotted(s.name): s for s in numeric if dotted(s.name) not in heard.series}
        new = dict(list(new.items())[: _MOST_SERIES - len(heard.series)])
        heard.series |= new
        if not new:
            return None
        sent = "" if node or decoded.format == "native" else f", as in {delivery.payload[:80]!r}"
        lines = [f"{topic}: {decoded.format}{sent}", *map(_describe, new.values())]
        return "\n".join(map(printable, lines))

    def _decode(self, delivery: Delivery, node: sparkplug.Topic | None) -> Decoded:
        if node is None:
            return decode(delivery.payload, received=delivery.received)
        event = self._nodes.read(node, delivery.payload, redelivered=False, now=delivery.received)
        self._nodes.requests.clear()  # a listener only listens
        if event.fault:
            raise MalformedError(f"{event.fault}; restart the node, or give the field by its name")
        return Decoded("sparkplug", event.series)

    def configuration(self, mqtt: Mqtt) -> str:
        lines = [
            "# Keep the channels that are strain gauges, and set each one's unit and material."
        ]
        if keys := _broker_keys(mqtt):
            lines += ["[mqtt]", *keys]
        names: Counter[str] = Counter()
        for topic, heard in sorted(self.topics.items()):
            try:
                check_topic(topic)
            except ValueError:
                continue
            if heard.fault and not heard.series:
                lines += ["", printable(f"# {topic} cannot be read: {heard.fault}")]
            for key, series in heard.series.items():
                words = f"{topic.rpartition('/')[2]}-{series.name[-1] if series.name else ''}"
                name = (
                    re.sub(r"[^A-Za-z0-9_]+", "-", words).strip("-")[: LONGEST_NAME - 8] or "gauge"
                )
                while names[name]:
                    names[name] += 1
                    name = f"{name}-{names[name]}"
                names[name] += 1
                lines += ["", "[[channels]]", f'name = "{name}"', f"topic = {_toml(topic)}"]
                lines += [f"field = {_toml(key)}"] if key else []
                lines += ['unit = "microstrain"', '# material = "bs080a42"']
        return "\n".join(lines)


def _broker_keys(mqtt: Mqtt) -> list[str]:
    """What reached the broker, but for the password itself."""
    keys: dict[str, object] = {"url": mqtt.url and mqtt.broker, "username": mqtt.broker.username}
    for key in ("listen", "protocol", "prefix", "ca_file", "cert_file", "key_file"):
        if key in mqtt.model_fields_set:
            value = getattr(mqtt, key)
            keys[key] = value.absolute() if isinstance(value, Path) else value
    lines = [f"{key} = {_toml(str(value))}" for key, value in keys.items() if value]
    if mqtt.broker.password is not None:
        lines.append('password = "${MQTT_PASSWORD}"  # set this variable, or write it here')
    return lines


def _describe(series: Series) -> str:
    values = ", ".join(f"{value:g}" for value in series.values[:4])
    facts = [f"{len(series.values)} in a message: {values}{', …' * (len(series.values) > 4)}"]
    if rate := series.sample_rate():
        facts.append(f"{rate:.6g} Hz")
    facts.append("no index, so losses cannot be seen" if series.index is None else "indexed")
    return f"  {dotted(series.name) or 'samples'}: {'; '.join(facts)}"


def _toml(text: str) -> str:
    whole = text.encode(errors="replace").decode()
    return json.dumps(whole, ensure_ascii=False).replace("\x7f", "\\u007f")
