"""The words for an open line, and for a closed one."""

import re

from .headings import words

_OPEN = (
    "open opened opening notinservice off out trip tripped isolate isolated disconnect disconnected deenergised "
    "deenergized deenergise deenergize outofservice aus offen auf geöffnet ausgeschaltet ouvert abierto aperto uit"
)
_CLOSED = (
    "close closed closing on in reclose reclosed restore restored connect connected reconnect reconnected energised "
    "energized energise energize reenergised reenergized inservice ein zu geschlossen eingeschaltet fermé cerrado "
    "chiuso dicht"
)
_STATES = dict.fromkeys([*_OPEN.split(), "o"], "open") | dict.fromkeys([*_CLOSED.split(), "c"], "closed")
_YES_NO = dict.fromkeys(("1", "10", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("0", "00", "false", "no", "n"), False
)


def state_of(cell: str, heading: str = "") -> str | None:
    """Either "open" or "closed". Yes and no, or 1 and 0, count under a heading that is itself a state."""
    if (said := _YES_NO.get(words(cell).replace(" ", ""))) is not None:
        state = state_of(heading) if heading else None
        return state and ("open" if said == (state == "open") else "closed")
    return _STATES.get(re.sub(r"\b(is|normally|switch(ed)?|turn(ed)?|taken|put|back)\b| ", "", words(cell)))
