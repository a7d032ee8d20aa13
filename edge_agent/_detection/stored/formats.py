"""A detector's state as bytes, in today's format, and back from any."""

from ..register import Register
from ..state import State
from . import archive, version2

STATE, STATE_VERSION = "detector state", 3


def pack_state(state: State) -> bytes:
    return archive.pack(state, STATE, STATE_VERSION)


def unpack_state(data: bytes, register: Register) -> State:
    with archive.opened(data, STATE, STATE_VERSION) as (version, tree):
        if version == 1:
            from .version1 import migrate

            return migrate(tree, register)
        tree["incidents"].pop("doubted", None)  # some of format 3 have these in place of precedents
        return archive.build(version2.upgraded(tree) if version == 2 else tree, State)
