"""Numbers as spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

_NO_VALUE = re.compile(
    r"|-+|[–—?.]|#.*|-?nan|n[./]?a\.?|null|none|nil|missing|unavailable|unknown|\\n|<na>|[+-]?inf(inity)?", re.I
)
_NUMBER = re.compile(r"(?P<sign>[+-]?)(?P<digits>[.,]?\d[\d.,]*)(?P<power>e[+-]?\d+)?(?P<unit>\D*)", re.I | re.A)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # as accountants write it
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PADDING = re.compile(r"[\s'’=\"]|\*(?=k?(V|Wh?|varh?|A)$)")


def split_number(text: str, decimal: str) -> tuple[float, str] | None:
    """The value and the unit after it. The value is NaN for a word such as "n/a"; None is anything else."""
    text = _PADDING.sub("", text).replace("\u2212", "-")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if _NO_VALUE.fullmatch(text):
        return math.nan, ""
    if not (match := _NUMBER.fullmatch(text)):
        return None
    digits, other = match["digits"], "," if decimal == "." else "."
    if decimal in digits and other in digits:
        whole, _, fraction = digits.rpartition(max(".,", key=digits.rfind))
        if not any(grouped.fullmatch(whole) for grouped in _GROUPED.values()):
            return None
        digits = re.sub("[.,]", "", whole) + "." + fraction
    elif _GROUPED[other].fullmatch(digits):
        digits = digits.replace(other, "")
    try:
        return float(match["sign"] + digits.replace(",", ".") + (match["power"] or "")), match["unit"].lower()
    except ValueError:
        return None


def proven_decimal_mark(cells: Iterable[str]) -> str | None:
    """None if every number is whole, or like 1,234."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if (match := _NUMBER.fullmatch(cell)) and (mark := max(".,", key=match["digits"].rfind)) in match["digits"]:
            votes[mark] += not _GROUPED[mark].fullmatch(match["digits"])
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def likely_decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """Without proof, a comma is decimal where it is not the delimiter."""
    return proven_decimal_mark(cells) or ("," if delimiter != "," and any("," in cell for cell in cells) else ".")
