"""The names by which the broker knows a service."""

from strainwatch.monitor.config.schema import Mqtt
from strainwatch.monitor.shards.split import Shard


def client_id(session: str) -> str:
    """MQTT 3.1.1 guarantees client ids of up to 23 letters and digits."""
    return f"strainwatch{session}"


def beacon_id(identity: str, shard: Shard) -> str:
    """A successor has the same, so a frozen service's will cannot come after its `online`."""
    return f"swstatus{identity[:12]}{shard.number or ''}"


def own_topic(mqtt: Mqtt, session: str) -> str:
    """For messages to itself, which wait behind all that came before them."""
    return f"{mqtt.prefix}/lag/{session}"


def broker_of(mqtt: Mqtt) -> str | None:
    """As it is stored with a session. The embedded broker's queue moves with the database."""
    return str(mqtt.broker) if mqtt.url else None
