"""The state folder's lock file. It keeps a second agent out, and is the database's witness.

SQLite takes a missing log for an empty one, and a damaged one for a shorter one, without a word. So the count of
commits is kept here as well. It is written after each, and so is never ahead of a database that is whole.
"""

import fcntl
import os
import re
from contextlib import suppress
from pathlib import Path

from edge_agent._errors import InputError

_TEXT = b"This folder holds the state of an edge-agent.\nCommits: %016d\n"


class Lock:
    def __init__(self, folder: Path) -> None:
        self._file = os.fdopen(os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"another agent is running on {folder}; give each agent its own state folder") from None
        text = self._file.read(2 * len(_TEXT))
        self.was_used = bool(text)  # or a lost database would pass for a first start
        self.commits = int(found[1]) if (found := re.search(rb"Commits: (\d{16})\n", text)) else 0

    def witness(self, commits: int) -> None:
        self.commits = commits
        with suppress(OSError):  # a count that lags only notices less
            os.pwrite(self._file.fileno(), _TEXT % commits, 0)

    def close(self) -> None:
        self._file.close()
