"""Names the meters after their files, where nothing in the files does."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from urllib.parse import unquote

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

from ..gathering.blocks import ReadingBlock
from ..notation.levels import MOST_QUANTITIES, is_live
from ..notation.quantities import best, phase_within
from ..refusals import Notes, quoted

_FEWEST_COMPARED = 8
_ROUNDING_V = 0.051  # between a reading and itself, rounded to a tenth
_YEAR, _MONTH, _DAY = r"20\d\d", r"(0[1-9]|1[0-2])", r"[0-3]\d"
_WHEN = re.compile(
    rf"([ _.-]+(from|to)?[ _.-]*|^)({_YEAR}[_.-]?{_MONTH}[_.-]?{_DAY}|{_DAY}[_.-]{_DAY}[_.-](20)?\d\d"
    rf"|{_YEAR}[_.-]({_MONTH}|w\d\d))([ t_-]?[0-2]\d([:._-]?[0-5]\d){{1,2}}z?)?(?![a-z\d])| ?\(\d+\)$",
    re.I,
)
_OUTER_WORDS = re.compile(r"[ _.-]+[^ _.-]+$"), re.compile(r"^[^ _.-]+[ _.-]+")
_NO_METERS_FOLDER = re.compile(r"(year|month|day|hour|week|date|dt|feeder|phase)=.*|20\d\d", re.I)


@dataclass(eq=False)
class File:
    stem: str
    blocks: list[ReadingBlock]
    phases: list[str] | None  # of the blocks' names, if the file's name is the meter

    @property
    def origin(self) -> str:
        return self.blocks[0].origin


def name_after_files(files: list[File], notes: Notes) -> list[ReadingBlock]:
    for group in _groups([file for file in files if file.phases is None], _channels):
        _find_own_meters(group, notes)
    for file, meter in _meters([file for file in files if file.phases is not None]).items():
        meter, own_phase = bus_and_phase(meter)
        names = [".".join(filter(None, (meter, phase or own_phase))) for phase in file.phases or ()]
        if meter != bus_and_phase(file.stem)[0]:
            notes.add(f"{file.origin}, the meter {meter!r}", "a meter is named by what its files' paths share")
        file.blocks[:] = [replace(block, names=names) for block in file.blocks]
    return [block for file in files for block in file.blocks]


def _channels(file: File) -> str:
    return "\n".join(file.blocks[0].names[code] for code in file.blocks[0].used_codes())


def _groups(files: Iterable[File], key: Callable[[File], str]) -> list[list[File]]:
    groups = defaultdict(list)
    for file in sorted(files, key=lambda file: file.blocks[0].stamps_s[0]):
        groups[key(file)].append(file)
    return list(groups.values())


def _conflict(group: list[File]) -> str:
    for one, other in pairwise(group):
        if _differ(one.blocks[0], other.blocks[0]):
            names = quoted(_channels(one).split("\n"))
            return f"{one.origin} and {other.origin} have different values for {names} at the same times"
    return ""


def _find_own_meters(group: list[File], notes: Notes) -> None:
    """Files that give other values under the same names are each of one meter."""
    if not (problem := _conflict(group)):
        return
    names = _channels(group[0]).split("\n")
    one_meter = len({bus_and_phase(name)[0] for name in names}) == 1
    if len(names) > MOST_QUANTITIES:
        notes.add(problem, "those of the first file count")
    elif not one_meter and not all(map(phase_within, names)):
        raise InputError(
            f"{problem}; if each is of one meter, name its voltage with --voltage-column; else leave one out"
        )
    else:
        for file in group:
            own = file.blocks[0].names
            said = best({name: channel for name in own if (channel := phase_within(name))})
            said = {name: channel for name, channel in said.items() if not channel.is_yellow or len(said) > 1}
            file.phases = [said[name].phase if name in said else bus_and_phase(name)[1] for name in own]
            notes.add(file.origin, f"each has its own {quoted(names)}, so the file's name is the meter")


def _meters(files: list[File]) -> dict[File, str]:
    """A meter's downloads differ in a date, or in one outer word. But files with other values at one time are two."""

    def is_in_parts(name: Callable[[File], str]) -> bool:
        series = _groups(files, name)
        return len(series) > 1 and all(len(group) > 1 and _follow_each_other(group) for group in series)

    plain = next(filter(is_in_parts, (partial(_without, word) for word in _OUTER_WORDS)), _undated)
    meters: dict[File, str] = {}
    for group in _groups(files, plain):
        for name in (plain, _folder, lambda file: file.stem):
            parts = _groups(group, lambda file: f"{name(file)} {file.phases}")  # noqa: B023
            if not (problem := next(filter(None, map(_conflict, parts)), "")):
                meters |= {file: name(file) or file.stem for file in group}
                break
        else:
            raise InputError(f"{problem}; if each is of one meter, name the file after it")
    return meters


def _follow_each_other(group: list[File]) -> bool:
    spans_s = [(min(b.stamps_s[0] for b in file.blocks), max(b.stamps_s[-1] for b in file.blocks)) for file in group]
    return all(other[0] > (one[0] + one[1]) / 2 for one, other in pairwise(spans_s))


def _without(word: re.Pattern[str], file: File) -> str:
    return word.sub("", _undated(file))


def _undated(file: File) -> str:
    return _WHEN.sub("", file.stem).strip(" _.-") or _folder(file)


def _folder(file: File) -> str:
    """The nearest that is not named for a date. Of a partition such as meter=m01, its value."""
    folders = (name for name in PurePath(file.origin).parts[-2::-1] if not _NO_METERS_FOLDER.fullmatch(name))
    return next(filter(None, (_WHEN.sub("", unquote(name.rpartition("=")[2])) for name in folders)), file.stem)


def _first_channel(block: ReadingBlock) -> tuple[Floats, Floats]:
    """The times and values of its live readings."""
    rows = (block.series == block.series.min()) & is_live(block.volts[:, 0])
    return block.times_s[rows], block.volts[rows, 0]


def _differ(one: ReadingBlock, other: ReadingBlock) -> bool:
    """In the first channel, where they overlap. Clocks that are a little apart are matched up."""
    (one_s, one_v), (other_s, other_v) = _first_channel(one), _first_channel(other)
    if min(len(one_s), len(other_s)) < _FEWEST_COMPARED:
        return False
    slack_s = float(np.median(np.diff(one_s))) / 2
    near = np.searchsorted(one_s, other_s - slack_s).clip(max=len(one_s) - 1)
    shared = np.abs(one_s[near] - other_s) <= slack_s
    apart = np.abs(one_v[near] - other_v)[shared] > _ROUNDING_V
    return len(apart) >= _FEWEST_COMPARED and apart.mean() > 0.5
