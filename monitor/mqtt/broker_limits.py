"""This module reads the limits that an MQTT 5 broker states when it accepts a connection."""

from typing import NamedTuple, Self

from paho.mqtt.properties import Properties

from strainwatch.monitor.common.formatting import duration

NEVER_EXPIRES = 0xFFFFFFFF


class BrokerLimits(NamedTuple):
    """The properties of a CONNACK that limit a client. The defaults are those of MQTT 5."""

    max_qos: int = 2
    retains: bool = True
    session_expiry: int = NEVER_EXPIRES  # seconds, if the broker does not grant what was asked for
    keepalive: int | None = None  # seconds, if the broker overrules the client's

    @classmethod
    def of(cls, properties: Properties | None) -> Self:
        return cls(
            getattr(properties, "MaximumQoS", 2),
            bool(getattr(properties, "RetainAvailable", True)),
            getattr(properties, "SessionExpiryInterval", NEVER_EXPIRES),
            getattr(properties, "ServerKeepAlive", None),
        )

    @property
    def risk(self) -> str | None:
        """How these limits can lose the samples of a persistent session, or None."""
        if self.max_qos == 0:
            return "it allows only QoS 0, so what is sent while the service is away is lost"
        if self.session_expiry < NEVER_EXPIRES:
            kept = duration(self.session_expiry)
            return f"it keeps the service's queue for only {kept}, so a longer outage loses samples"
        return None
