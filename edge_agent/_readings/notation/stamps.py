"""Dates and times as people write them."""

import math
import re
import struct
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edge_agent._errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY_S = 86400
EPOCH = datetime(1970, 1, 1)
UNSET_CLOCK_S = (-86400, 365 * 86400)  # 1970, in any zone: where a clock starts that nobody has set
_SPREADSHEET_EPOCH_DAYS = 25569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}  # CST and IST each name several zones
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_CLOCK = r"(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. 年])\s*(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., 月]\s*(?P<c>\d{4}|\d\d?)[日.]?"
    rf"(?:(?:[\st,_:-]+|\s+at\s+){_CLOCK}\s*(?P<zone>[a-z]{{1,5}})?\s*(?:{_OFFSET})?(?:\s*\[.*\]|\s+[a-z]{{3,5}})?)?"
)
_TIME_OF_DAY = re.compile(rf"(?=\d\d?:){_CLOCK}\s*[a-z]{{0,5}}\s*(?:{_OFFSET})?", re.I)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d(\d{3})?)?)?")
_DAY_AND_MONTH = re.compile(r"(?:\d\d?:[\d:.]++)?\D*(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d\d")
_NUMERIC = re.compile(r"\d+([.,]\d+)?(e\+?\d+)?", re.I | re.A)
_TELEGRAM = re.compile(r"(\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d[0-5]\d[0-5]\d)([ws]?)")
_TELEGRAM_ZONES = {"w": "+01:00", "s": "+02:00", "": ""}  # P1 ports keep Central European winter and summer time
_DLMS = re.compile(r"(?:0x)?(?:090c)?(07[de][\da-f]{21})")
_DLMS_UNSET = -0x8000
_SPAN = re.compile(r"(.+ )(\d\d?:\d\d(?::\d\d)?) (?:-|–|to) (.+:.+)")
_CTIME = re.compile(r"[a-z]{3} ([a-z]{3}) +(\d\d?) ([\d:]+)( [a-z]+)? (\d{4})")
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?),? +(\d{1,4}[-/.][\w/.-]+)")
_LOOSE_CLOCK = re.compile(r"(\d{1,4}[-/.]\w+[-/.]\d{2,4})[ t_](\d\d)-?(\d\d)(?:-?(\d\d))?")  # as in a file's name
_TRIMMINGS = re.compile(r"^'+|^[(\[](?=[^(\[]*$)|(?<=\d)[)\]]$|(?<=\d[ws])\)$| (uhr|hrs)$|(?<=\d:\d\d:\d\d):\d{3}$")
_LATER = re.compile(r"(.+) ([+-]\d{1,9}) s")


class Timestamp(NamedTuple):
    time_s: float
    local: bool  # the time on some wall clock, counted as if that showed UTC


class AmbiguousDate(InputError):
    pass


def parse_zone(text: str) -> tzinfo:
    """A name such as Europe/Zurich, or a fixed offset such as +01:00 or UTC-5."""
    if text.upper() in ("UTC", "Z"):
        return UTC
    if (match := re.fullmatch(f"(?:utc|gmt)?{_OFFSET}", text.lower())) and abs(_offset_s(match)) < 86400:
        return timezone(timedelta(seconds=_offset_s(match)))
    try:
        return ZoneInfo(text)
    except (LookupError, ValueError, OSError):
        raise InputError(f"there is no time zone {text!r}; write it like Europe/Zurich, UTC or +01:00") from None


def parse_stamp(text: str, order: str | None = None) -> Timestamp | None:
    """None if it is no stamp. AmbiguousDate if it takes the order of day and month, and none is given."""
    if text[4:5] == "-" and text[13:14] != "-":  # or 13-45 would be 13 o'clock, 45 hours behind
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            if moment.tzinfo:
                return Timestamp(moment.timestamp(), False)
            return Timestamp((moment - EPOCH).total_seconds(), True)
    if (match := _LATER.fullmatch(text)) and (stamp := parse_stamp(match[1], order)):
        return stamp._replace(time_s=stamp.time_s + float(match[2]))
    text = _TRIMMINGS.sub("", text.lower())
    try:
        if _COMPACT.fullmatch(text):
            return parse_stamp(f"{text[:4]}-{text[4:6]}-{text[6:8]}T{text[8:14] or '00'}")
        if spelt := _respelt(text):
            return parse_stamp(spelt, order)
        if _NUMERIC.fullmatch(text):
            return _from_number(float(text.replace(",", ".")))
        if match := _STAMP.fullmatch(re.sub(r"^(\d\d?)([a-z]{3})(?=\d)", r"\1-\2-", text)):
            return _from_match(match, order)
        if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[t _-]?(\d\d:?\d\d.*)", text):
            return parse_stamp("{}-{}-{}T{}".format(*match.groups()).upper())
    except AmbiguousDate:
        raise
    except (ValueError, OverflowError):
        pass
    return None


def later(text: str, seconds: float) -> str:
    """A stamp so much later, for one that cannot yet be read."""
    return f"{text} {seconds:+.0f} s" if seconds else text


def _respelt(text: str) -> str | None:
    """A plainer spelling of what head-ends and loggers write. Of a span, its end."""
    if match := _TELEGRAM.fullmatch(text):
        return "20{}-{}-{}T{}".format(*match.groups()) + _TELEGRAM_ZONES[match[5]]
    if match := _DLMS.fullmatch(text.replace(" ", "")):
        year, month, day, _, hour, minute, second, _, behind_min, _ = struct.unpack(">H7BhB", bytes.fromhex(match[1]))
        zone = None if behind_min == _DLMS_UNSET else timezone(timedelta(minutes=-behind_min))
        return datetime(year, month, day, hour, minute, second % 255, tzinfo=zone).isoformat()
    if match := _SPAN.fullmatch(text):
        return match[1] + re.sub("^0?0:00", "24:00", match[3]) if is_time_of_day(match[3]) else match[3]
    if match := _CTIME.fullmatch(text):
        return f"{match[2]} {match[1]} {match[5]} {match[3]}{match[4] or ''}"
    if match := re.fullmatch(r"/date\((\d+)([+-]\d{4})?\)/", text):
        return match[1]
    if match := _CLOCK_FIRST.fullmatch(text):
        return f"{match[2]} {match[1]}"
    if match := _LOOSE_CLOCK.fullmatch(text):
        return "{} {}:{}:{}".format(*match.groups("00"))
    return EPOCH.isoformat() if text.startswith("0000-00-00") else None  # a database's unset time


def looks_like_stamp(text: str) -> bool:
    return len(text) > 4 and any(parse_stamp(text, order) for order in ("dmy", "mdy"))


def is_number(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text))


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text))


def needs_date_order(text: str) -> bool:
    return text[4:5] != "-" and bool(_DAY_AND_MONTH.match(text))


def proven_date_order(texts: Iterable[str]) -> str | None:
    """The order that dates such as 28/10/2024 prove, by a day above 12."""
    proofs: dict[str, str] = {}
    for text in texts:
        if text[4:5] != "-" and (match := _DAY_AND_MONTH.match(text)):
            first, second = int(match[1]), int(match[2])
            if (first > 12) != (second > 12):
                proofs.setdefault("dmy" if first > 12 else "mdy", text)
    if len(proofs) > 1:
        raise InputError(
            f"{proofs['dmy']!r} has the day first and {proofs['mdy']!r} the month; write all dates one way, "
            "or, if the year comes first, pass --date-order ymd"
        )
    return next(iter(proofs), None)


def _offset_s(match: re.Match[str]) -> int:
    return int(match["sign"] + "60") * (60 * int(match["hours"]) + int(match["minutes"] or 0))


def _from_number(number: float) -> Timestamp | None:
    if 30_000 < number < 80_000:  # a spreadsheet's days
        return Timestamp(float(round((number - _SPREADSHEET_EPOCH_DAYS) * 86400)), True)
    if not 1e8 <= number < 1e20:
        return None
    thousands = max(0, math.floor(math.log10(number) - 8) // 3)  # milliseconds, microseconds or nanoseconds
    return Timestamp(number / 1000**thousands, False)


def _from_match(match: re.Match[str], order: str | None) -> Timestamp | None:
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4 and a.isdigit():
        order = "ymd"
    elif a.isalpha():
        order = "mdy"
    elif b.isalpha() or (order is None and (match["mark"] == "." or int(a) == int(b))):
        order = order if order == "ymd" else "dmy"
    elif order is None:
        raise AmbiguousDate(
            f"in {match[0]!r}, either the day or the month may come first; pass --date-order dmy or --date-order mdy"
        )
    parts = dict(zip(order, (a, b, c), strict=True))
    year = int(parts["y"]) + (2000 if len(parts["y"]) <= 2 else 0)
    month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"].isalpha() else int(parts["m"])
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    time_s = (datetime(year, month, int(parts["d"])) - EPOCH).total_seconds() + 3600 * hour + 60 * minute + second
    if match["sign"]:
        return Timestamp(time_s - _offset_s(match), False)
    if match["zone"] in _ZONE_HOURS:
        return Timestamp(time_s - 3600 * _ZONE_HOURS[match["zone"]], False)
    return Timestamp(time_s, True)


def unknown_zone(text: str) -> str | None:
    """The zone that a local stamp ends in, if any: one that parse_stamp could not place."""
    match = _STAMP.fullmatch(_TRIMMINGS.sub("", text.lower()))
    return match["zone"].upper() if match and match["zone"] else None


def parse_time(text: str, zone: tzinfo = UTC) -> float:
    """A time that a person typed, in seconds since 1970. It is in `zone` unless it names its own."""
    try:
        stamp = parse_stamp(text.strip())
    except AmbiguousDate:
        stamp = None
    if stamp is None or (is_number(text) and len(text) < 8) or (stamp.local and unknown_zone(text)):
        raise InputError(f"{text!r} is not a time; write it like 2024-11-11 or 2024-11-11T09:30:00Z")
    return (EPOCH + timedelta(seconds=stamp.time_s)).replace(tzinfo=zone).timestamp() if stamp.local else stamp.time_s
