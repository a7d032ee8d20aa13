"""Many different values for one meter and time mean that something which tells them apart was missed."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from .blocks import Block
from .headings import phase_of
from .layout import Layout
from .levels import MOST_QUANTITIES, is_live, steady_level
from .refusals import Notes, quoted
from .series import Words, where_flag

_COLUMNS_COMPARED = 8
_FEWEST_COMPARED = 8
_ROUNDING_V = 0.051  # between a reading and itself, rounded to a tenth
_MAINS_V = (120, 230, 400)


def check_rows(
    layout: Layout, times_s: Floats, series: Indices, volts: Floats, others: Callable[[], dict[int, Words]]
) -> None:
    """`others` gives the columns that might tell the rows apart."""
    if not _clash(times_s, series, volts):
        return
    header, problem = layout.header, f"{layout.table.origin} has several values for one meter at one time"
    if layout.rounded:
        raise InputError(
            f"{problem}, as {quoted(layout.rounded)} has lost its last digits, which a spreadsheet does; "
            "export it again, and do not save it from one"
        )
    columns = {column: words for column, words in others().items() if len(np.unique(words.codes)) < len(series) / 2}
    for column in sorted(columns, key=lambda column: len(set(columns[column].texts))):
        words = columns[column]
        cell_of = np.unique(words.texts, return_inverse=True)[1][words.codes]
        if not _clash(times_s, series.astype(np.intp) * len(words.texts) + cell_of, volts):
            cells = sorted({words.texts[code] for code in np.unique(words.codes).tolist()})
            likeliest = min(cells[:100], key=lambda cell: _off_mains(volts[np.equal(words.texts, cell)[words.codes]]))
            raise InputError(
                f"{problem}, which differ in {header[column]!r} ({quoted(cells, 4)}); if those are the meters, pass "
                f"--meter-column {shlex.quote(header[column])}; else choose the voltage's rows, as in "
                f"{where_flag(header[column], likeliest)}"
            )
    raise InputError(
        f"{problem}; check that the stamps have their time of day or, among {quoted(header)}, name the meters' "
        "column with --meter-column and choose the voltage's rows with --where COLUMN=TEXT"
    )


def _clash(times_s: Floats, series: Indices, volts: Floats) -> bool:
    if np.all(times_s[1:] > times_s[:-1]):
        return False
    rows = np.lexsort((times_s, series))
    again = (np.diff(times_s[rows]) == 0) & (np.diff(series[rows]) == 0)
    differs = (np.abs(np.diff(volts[rows, :_COLUMNS_COMPARED], axis=0)) > 0).any(axis=1)
    return bool((again & differs).sum() > 0.25 * len(rows) + 4)


def _off_mains(volts: Floats) -> float:
    level = steady_level(volts.ravel())
    return min(abs(np.log(level / mains)) for mains in _MAINS_V) if level else np.inf


def name_after_files(tables: list[tuple[str, list[Block]]], notes: Notes) -> list[Block]:
    """Files that give other values under the same names are each of one meter. `tables` has their stems and blocks."""
    groups: dict[tuple[str, ...], list[tuple[str, list[Block]]]] = {}
    for stem, blocks in tables:
        groups.setdefault(tuple(blocks[0].names[code] for code in blocks[0].used_codes()), []).append((stem, blocks))
    for names, group in groups.items():
        firsts = sorted((blocks[0] for _, blocks in group), key=lambda block: block.stamps_s[0])
        pair = next((pair for pair in pairwise(firsts) if _differ(*pair)), None)
        if pair is None:
            continue
        problem = f"{pair[0].origin} and {pair[1].origin} have different values for {quoted(names)} at the same times"
        one_meter = len({bus_and_phase(name)[0] for name in names}) == 1
        if len(names) > MOST_QUANTITIES:
            notes.add(problem, "those of the first file count")
        elif len({stem for stem, _ in group}) < len(group):
            raise InputError(f"{problem}; if each is of one meter, name the file after it")
        elif not one_meter and not all(map(phase_of, names)):
            raise InputError(
                f"{problem}; if each is of one meter, name its voltage with --voltage-column; else leave one out"
            )
        else:
            for stem, blocks in group:
                phases = [bus_and_phase(name)[1] if one_meter else phase_of(name) for name in blocks[0].names]
                renamed = [f"{stem}.{phase}" if phase else stem for phase in phases]
                blocks[:] = [replace(block, names=renamed) for block in blocks]
                notes.add(blocks[0].origin, f"each has its own {quoted(names)}, so the file's name is the meter")
    return [block for _, blocks in tables for block in blocks]


def _first_channel(block: Block) -> tuple[Floats, Floats]:
    """The times and values of its live readings."""
    rows = (block.series == block.series.min()) & is_live(block.volts[:, 0])
    return block.times_s[rows], block.volts[rows, 0]


def _differ(one: Block, other: Block) -> bool:
    """In the first channel, where they overlap. Clocks that are a little apart are matched up."""
    (one_s, one_v), (other_s, other_v) = _first_channel(one), _first_channel(other)
    if min(len(one_s), len(other_s)) < _FEWEST_COMPARED:
        return False
    slack_s = float(np.median(np.diff(one_s))) / 2
    near = np.searchsorted(one_s, other_s - slack_s).clip(max=len(one_s) - 1)
    shared = np.abs(one_s[near] - other_s) <= slack_s
    apart = np.abs(one_v[near] - other_v)[shared] > _ROUNDING_V
    return len(apart) >= _FEWEST_COMPARED and apart.mean() > 0.5
