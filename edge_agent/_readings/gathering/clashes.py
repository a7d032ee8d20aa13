"""Many different values for one meter and time mean that something which tells them apart was missed."""

import shlex
from collections.abc import Callable

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import PHASES

from ..columns.layout import Layout
from ..notation.levels import off_mains
from ..notation.quantities import phase_within
from ..refusals import quoted
from .series import Words, where_flag

_COLUMNS_COMPARED = 8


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
            off = {cell: off_mains(volts[np.equal(words.texts, cell)[words.codes]]) for cell in cells[:100]}
            likeliest = sorted(off, key=off.__getitem__)[: len(PHASES)]
            phases = {channel.phase for channel in map(phase_within, likeliest) if channel}
            likeliest = sorted(likeliest) if len(phases) == len(PHASES) else likeliest[:1]
            raise InputError(
                f"{problem}, which differ in {header[column]!r} ({quoted(cells, 4)}); if those are the meters, pass "
                f"--meter-column {shlex.quote(header[column])}; else choose the voltage's rows, as in "
                + " ".join(where_flag(header[column], cell) for cell in likeliest)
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
