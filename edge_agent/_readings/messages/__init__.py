"""From an MQTT message to readings."""
