"""The daemon: MQTT, durable state and health."""
