"""From a payload's bytes to JSON or to CIM's logs, within limits that no sender can exceed."""

import json
from collections.abc import Iterator
from typing import Any

from ..formats.cim import CHUNK_BYTES, ChannelLog, Reader, TooDeep, TooLarge, XmlError
from ..notation.cim_codes import Codes

MAX_DEPTH = 16
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Rejected(Exception):
    """A message that yields no reading. `reason` is one of a few fixed words; the text may quote the message."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def channel_logs(codes: Codes, payload: bytes) -> Iterator[ChannelLog]:
    try:
        yield from Reader(codes).read(payload[at : at + CHUNK_BYTES] for at in range(0, len(payload), CHUNK_BYTES))
    except TooDeep as error:
        raise Rejected("too_deep", str(error)) from None
    except TooLarge as error:
        raise Rejected("too_large", str(error)) from None
    except XmlError as error:
        raise Rejected("bad_xml", str(error)) from None


def decode_json(payload: bytes) -> Any:
    if payload.count(b"[") + payload.count(b"{") > MAX_DEPTH and _too_deep(payload):
        raise Rejected("too_deep", f"it nests more than {MAX_DEPTH} levels")
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except ValueError as error:
        raise Rejected("not_json", str(error)) from None


def _too_deep(payload: bytes) -> bool:
    outside_strings = payload.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    depth = 0
    for bracket in b"".join(outside_strings).translate(None, _ALL_BUT_BRACKETS):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_DEPTH:
            return True
    return False
