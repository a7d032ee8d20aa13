"""The topics that an agent publishes on. All but `prefix` are relative to it."""

from urllib.parse import quote

ROOT = "edge-agent"
STATUS = "status"
NOTICES = "notices"
COMMANDS = "commands"
ALL_ALARMS = "+/alarms/+"


def prefix(agent: str) -> str:
    return f"{ROOT}/{agent}/"


def events(feeder: str) -> str:
    return f"{feeder}/events"


def alarms(feeder: str) -> str:
    """What the topics of a feeder's alarms start with."""
    return f"{feeder}/alarms/"


def alarm(feeder: str, incident: str) -> str:
    return alarms(feeder) + quote(incident, safe=":")
