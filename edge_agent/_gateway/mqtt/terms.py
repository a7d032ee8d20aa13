"""What a broker says that it can do, and what is lost where that is less than the agent wants."""

from dataclasses import dataclass

from paho.mqtt.properties import Properties

from edge_agent._words import duration

SESSION_EXPIRY_S = 30 * 86400


@dataclass(frozen=True)
class Terms:
    """The defaults are MQTT's own. Version 3.1.1 states none."""

    version5: bool = True
    max_packet_bytes: int = 1 << 28
    receive_maximum: int = 65535
    can_retain: bool = True
    max_qos: int = 1
    session_expiry_s: int = SESSION_EXPIRY_S

    @classmethod
    def of(cls, version5: bool, connack: Properties | None) -> "Terms":
        return cls(
            version5,
            getattr(connack, "MaximumPacketSize", cls.max_packet_bytes),
            getattr(connack, "ReceiveMaximum", cls.receive_maximum),
            bool(getattr(connack, "RetainAvailable", True)),
            min(getattr(connack, "MaximumQoS", 1), 1),
            getattr(connack, "SessionExpiryInterval", SESSION_EXPIRY_S),
        )

    def shortfalls(self) -> list[str]:
        found = []
        if not self.version5:
            found.append("MQTT 3.1.1 cannot tell the agent of an event that the broker's rules forbid.")
        if not self.can_retain:
            found.append("The broker retains nothing, so alarms and the status reach only those who are listening.")
        if not self.max_qos:
            found.append("The broker confirms nothing (QoS 0), so an event can be lost with the connection.")
        if self.session_expiry_s < SESSION_EXPIRY_S:
            kept = f"for only {duration(self.session_expiry_s)}" if self.session_expiry_s else "not at all"
            found.append(f"While the agent is away, the broker keeps readings {kept}.")
        return found
