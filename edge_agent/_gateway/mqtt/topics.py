"""The topics that an agent uses. All but `ROLL_CALL` are relative to its `prefix`."""

from urllib.parse import quote, unquote

ROOT = "edge-agent"
ROLL_CALL = f"{ROOT}/roll-call"
STATUS = "status"
NOTICES = "notices"
COMMANDS = "commands"
INDEX = "index"
PROBE = "probe.dot"
ALL_ALARMS = "+/alarms/+"
ALL_SWITCHING = "+/switching"
_DOT = "%2E"


def prefix(agent: str) -> str:
    return f"{ROOT}/{agent}/"


def escape_dots(topic: str) -> str:
    """For a broker that would split a level there."""
    return topic.replace(".", _DOT)


def restore_dots(topic: str) -> str:
    return topic.replace(_DOT, ".")


def events(feeder: str) -> str:
    return f"{feeder}/events"


def switching(feeder: str) -> str:
    return f"{feeder}/switching"


def alarms(feeder: str) -> str:
    """What the topics of a feeder's alarms start with."""
    return f"{feeder}/alarms/"


def alarm(feeder: str, incident: str) -> str:
    return alarms(feeder) + quote(incident, safe=":")


def feeder_and_incident(alarm_topic: str) -> tuple[str, str]:
    feeder, _, incident = alarm_topic.split("/")
    return feeder, unquote(incident)
