"""This module notes what `listen` sees on each topic, and writes a configuration to read it."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from strainwatch.monitor.cli.commands.listen.series_sources import SeriesSources
from strainwatch.monitor.common.formatting import printable
from strainwatch.monitor.common.sparkplug_topics import SparkplugTopic, parse_sparkplug_topic
from strainwatch.monitor.common.topics import check_topic
from strainwatch.monitor.config.channel import MAX_NAME_LENGTH
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.ingest.fields import field_for
from strainwatch.monitor.ingest.formats import sparkplug
from strainwatch.monitor.ingest.formats.detect import Decoded, decode
from strainwatch.monitor.ingest.formats.series import MalformedError, Series
from strainwatch.monitor.ingest.formats.tags import is_about_the_message
from strainwatch.monitor.ingest.series_check import is_hex_text
from strainwatch.monitor.mqtt.session import MqttMessage

_MAX_TOPICS = 1000
_MAX_SERIES = 64  # on each topic
_HEX_LAYOUT = 'binary = { type = "int16", byte_order = "big" }  # it is hexadecimal; check its type'


@dataclass
class _TopicContents:
    series: dict[str, SeriesSources] = field(default_factory=dict)  # by field
    fault: str | None = None
    format: str = "auto"


class TopicCatalog:
    """A list of the topics and series seen so far, from which it writes a configuration."""

    def __init__(self, prefix: str) -> None:
        self.topics: dict[str, _TopicContents] = {}
        self._ignored_starts = f"{prefix}/", "$"  # the service's topics, and the broker's
        self._nodes = sparkplug.SparkplugDecoder()

    def add(self, message: MqttMessage) -> str | None:
        """Returns a description of the message if it shows something new, and otherwise None."""
        node = parse_sparkplug_topic(message.topic)
        topic = node.data_topic if node else message.topic
        if topic.startswith(self._ignored_starts) or (
            topic not in self.topics and len(self.topics) >= _MAX_TOPICS
        ):
            return None
        contents = self.topics.setdefault(topic, _TopicContents())
        try:
            decoded = self._decode(message, node)
        except MalformedError as error:
            is_new, contents.fault = contents.fault is None, str(error)
            return printable(f"{topic}: cannot be read: {error}") if is_new else None
        usable = [s for s in decoded.series if s.numeric or is_hex_text(s)]
        # A number that names a source, or counts the messages, is no gauge.
        usable = [s for s in usable if not (s.name and is_about_the_message(s.name[-1]))] or usable
        lines = []
        for series in [series for series in usable if not series.name] or usable:
            if (key := field_for(series)) not in contents.series:
                if len(contents.series) >= _MAX_SERIES:
                    continue
                contents.series[key] = SeriesSources(series)
            lines += [_describe(*new) for new in contents.series[key].add(series)]
        if not lines:
            return None
        sent = "" if node or decoded.format == "native" else f", as in {message.payload[:80]!r}"
        contents.format = decoded.format
        return "\n".join(map(printable, [f"{topic}: {decoded.format}{sent}", *lines]))

    def _decode(self, message: MqttMessage, node: SparkplugTopic | None) -> Decoded:
        if node is None:
            return decode(message.payload, received=message.received)
        event = self._nodes.read(node, message.payload, redelivered=False, now=message.received)
        self._nodes.take_requests()  # `listen` publishes nothing, not even rebirth requests
        if event.fault:
            raise MalformedError(f"{event.fault}; restart the node, or give the field by its name")
        return Decoded("sparkplug", event.series)

    def configuration(self, mqtt: MqttConfig) -> str:
        """Returns a configuration in TOML, with a channel for each series."""
        lines = [
            "# Keep the channels that are strain gauges, and set each one's unit and material."
        ]
        if keys := _broker_keys(mqtt):
            lines += ["[mqtt]", *keys]
        names: Counter[str] = Counter()
        for topic, contents in sorted(self.topics.items()):
            try:
                check_topic(topic)
            except ValueError:
                continue
            if contents.fault and not contents.series:
                lines += ["", printable(f"# {topic} cannot be read: {contents.fault}")]
            found = [(*one, s.is_hex) for s in contents.series.values() for one in s.fields()]
            for key, words, is_hex in found[:_MAX_SERIES]:
                words = f"{topic.rpartition('/')[2]}-{words}"
                slug = re.sub(r"[^A-Za-z0-9_]+", "-", words).strip("-")
                name = slug[: MAX_NAME_LENGTH - 8] or "gauge"
                while names[name]:
                    names[name] += 1
                    name = f"{name}-{names[name]}"
                names[name] += 1
                lines += ["", "[[channels]]", f'name = "{name}"', f"topic = {_toml_string(topic)}"]
                lines += [f"field = {_toml_string(key)}"] if key else []
                if is_hex:
                    lines += [f'format = "{contents.format}"', _HEX_LAYOUT]
                lines += ['unit = "microstrain"', '# material = "bs080a42"']
        return "\n".join(lines)


def _broker_keys(mqtt: MqttConfig) -> list[str]:
    """Returns the lines of [mqtt] that reach this broker, with a placeholder for the password."""
    keys: dict[str, object] = {"url": mqtt.url and mqtt.broker, "username": mqtt.broker.username}
    for key in ("listen", "protocol", "prefix", "ca_file", "cert_file", "key_file"):
        if key in mqtt.model_fields_set:
            value = getattr(mqtt, key)
            keys[key] = value.absolute() if isinstance(value, Path) else value
    lines = [f"{key} = {_toml_string(str(value))}" for key, value in keys.items() if value]
    if mqtt.broker.password is not None:
        lines.append('password = "${MQTT_PASSWORD}"  # set this variable, or write it here')
    return lines


def _describe(field: str, series: Series) -> str:
    values = ", ".join(f"{value:g}" for value in series.values[:4])
    facts = [f"{len(series.values)} in a message: {values}{', …' * (len(series.values) > 4)}"]
    if is_hex_text(series):
        facts = ["hexadecimal text"]
    if rate := series.sample_rate():
        facts.append(f"{rate:.6g} Hz")
    facts.append("no index, so losses cannot be seen" if series.index is None else "indexed")
    return f"  {field or 'samples'}: {'; '.join(facts)}"


def _toml_string(text: str) -> str:
    whole = text.encode(errors="replace").decode()
    return json.dumps(whole, ensure_ascii=False).replace("\x7f", "\\u007f")
