"""This module converts between MQTT's topics and the subjects under which NATS knows them.

NATS parts its tokens with dots. It writes a dot within a level as //, and an empty level as /.
"""

STREAM = "$MQTT_msgs"  # the queue, in which NATS stores every message of QoS 1 or 2
QUEUED_PREFIX = "$MQTT.msgs."  # before each subject there


def topic_of(subject: str) -> str:
    tokens = subject.split(".")
    if "/" not in subject:
        return "/".join(tokens)
    return "/".join("" if token == "/" else token.replace("//", ".") for token in tokens)


def token_of(level: str) -> str:
    """Returns the token for one level of a topic."""
    return level.replace(".", "//") or "/"
