"""This module makes the names by which the broker and the service know each other."""

from strainwatch.monitor.config.schema import MqttConfig


def client_id(session: str) -> str:
    """Returns a session's client id. MQTT 3.1.1 guarantees ids of up to 23 letters and digits."""
    return f"strainwatch{session}"


def helper_client_id(job: str, session: str) -> str:
    """Returns the client id of a further connection, which keeps nothing at the broker."""
    return f"sw{job}{session}"


def self_addressed_topic(mqtt: MqttConfig, session: str) -> str:
    """Returns the topic on which the service sends messages to itself.

    Such a message waits in the broker's queue behind all that came before it.
    """
    return f"{mqtt.prefix}/lag/{session}"


def stored_broker_url(mqtt: MqttConfig) -> str | None:
    """Returns the broker's URL as it is stored with a session.

    Returns None for the embedded broker, whose queue moves with the database whatever its address.
    """
    return str(mqtt.broker) if mqtt.url else None
