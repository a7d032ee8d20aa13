"""From files and payloads to frames."""
