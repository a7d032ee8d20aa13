"""The status page and the incident report."""
