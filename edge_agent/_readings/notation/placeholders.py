"""Numbers that stand in the place of a reading."""

import numpy as np

from edge_agent._types.frame import Floats, Indices

# A register's highest value or its top bit, at any scale, and a field full of nines.
_NO_VALUE = (
    65535,
    6553.5,
    655.35,
    32767,
    3276.7,
    327.67,
    32768,
    3276.8,
    327.68,
    999.9,
    999.99,
    9999,
    9999.9,
    99999,
    999999,
)
_STATES = (193, 320)  # the numbers of a historian's system states, such as 248 for "No Data"
_STATE_RUN = 4
_STATE_JUMP = 8  # typical steps


def blank_no_values(values: Floats) -> None:
    if np.fmax.reduce(values, axis=None, initial=0) >= min(_NO_VALUE):
        values[np.isin(values, _NO_VALUE)] = np.nan


def blank_states(volts: Floats, series: Indices) -> int:
    """A state's number could be a voltage. But it is whole, comes and goes by a jump, and stays, where the readings
    are finer and move. Returns how many there were.
    """
    whole = (volts == np.floor(volts)) & (volts >= _STATES[0]) & (volts <= _STATES[1])
    if not 0 < np.count_nonzero(whole) < whole.size / 2:
        return 0
    rows = np.argsort(series, kind="stable")
    whole, in_order = whole[rows], series[rows]
    starts = whole[: 1 - _STATE_RUN].copy()
    for step in range(1, _STATE_RUN):
        starts &= whole[step:][: len(starts)]
    places, columns = np.nonzero(starts)
    stays = volts[rows[places], columns] == volts[rows[places + _STATE_RUN - 1], columns]
    blanked = 0
    for number, column in set(zip(in_order[places[stays]].tolist(), columns[stays].tolist(), strict=True)):
        own = rows[np.searchsorted(in_order, number) : np.searchsorted(in_order, number, "right")]
        own = own[volts[own, column] > 0]
        states = own[_are_states(volts[own, column])]
        volts[states, column] = np.nan
        blanked += len(states)
    return blanked


def _are_states(values: Floats) -> np.ndarray:
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan))
    levels, lengths = values[firsts], np.diff(firsts, append=len(values))
    stays = (lengths >= _STATE_RUN) & (levels % 1 == 0) & (levels >= _STATES[0]) & (levels <= _STATES[1])
    if (~stays).sum() < 2 * _STATE_RUN or np.mean(levels % 1 > 0) < 0.5 or lengths[~stays].mean() > 1.5:
        return np.zeros(len(values), bool)
    steps = abs(np.diff(levels))
    jumps = np.pad(steps > _STATE_JUMP * np.median(steps), 1, constant_values=True)
    return np.repeat(stays & jumps[:-1] & jumps[1:], lengths)
