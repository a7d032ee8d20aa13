"""The connection to a broker, within that broker's limits. The overview shares it."""
