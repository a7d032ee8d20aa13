"""What the words in a header mean."""

import re
from functools import lru_cache

from edge_agent._types.grid import PHASES

VOLTS_PER_UNIT = dict.fromkeys(("", "v", "volt", "volts", "vac", "v ac", "vrms", "v rms", "pu", "p.u."), 1.0)
VOLTS_PER_UNIT |= {"kv": 1e3, "mv": 1e-3}

TIME = re.compile(r"\b(date ?)?time(stamp)?\b|\b(date|datum|ts|t|epoch|stamp|clock|zeit\w*|fecha|utc|unix)\b")
METER = re.compile(
    r"(smart )?(meter|device|sensor|inverter|z[aä]e?hler|compteur|contador)"
    r"( ?(id|name|no|nr|number|nummer|serial( no| number)?))?"
    r"|serial( ?(no|number))?|(nmi|mpan|ean|esi ?id|msn|lclid)"
)
MAYBE_METER = re.compile(r"(\w+ )?(id|name|bus|node|channel|site|asset|point|meter|device|serial)")
PHASE = re.compile(r"phase( id| name)?|ph|fase")
QUANTITY = re.compile(
    r"(\w+ )?(type|quantity|measurement|measure|metric|variable|parameter|register|obis|channel|field)( name| code)?"
)
UNIT = re.compile(r"units?( of measure(ment)?)?|uom|einheit")
UNIT_CELL = re.compile(r"[-–—]?|\[.*\]|\(.*\)")
FEEDER = re.compile(r"feeder( id| name)?")
VALUE = re.compile(r"(\w+ )?(value|val|reading|wert|messwert)")
FLAG = re.compile(r"on|off|true|false|yes|no|ok|good|bad|valid|invalid|actual|estimated|measured|\w", re.I)

_SPELLINGS = (("1", "r", "red"), ("2", "s", "y", "yellow", "white"), ("3", "t", "blue"))
_PHASE_OF = {word: phase for phase, others in zip(PHASES, _SPELLINGS, strict=True) for word in (phase, *others)}
_PHASE_WORD = re.compile(rf"(?:phase|ph)?l?({'|'.join(_PHASE_OF)})(?:n|phase|ph)?")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{1,6}?)\s*[)\]]")


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Lower case, single spaces between the words of snake_case and camelCase, and nothing in brackets."""
    heading = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", re.sub(r"[(\[].*?[)\]]", " ", heading))
    return " ".join(re.findall(r"[^\W_]+", heading.lower()))


def split_unit(heading: str) -> tuple[str, str]:
    match = _BRACKETED_UNIT.fullmatch(heading) or re.fullmatch(r"(.+?)[ _](kv|pu)", heading, re.I)
    return (match[1], match[2].lower()) if match else (heading, "")


@lru_cache(maxsize=1024)
def phase_of(text: str) -> str | None:
    """A, L1, Phase 1, R and Red are all "a"."""
    match = _PHASE_WORD.fullmatch(words(text).replace(" ", ""))
    return _PHASE_OF[match[1]] if match else None
