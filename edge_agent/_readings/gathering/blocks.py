"""Readings in memory: a block for each piece of a file, in time order, at little more than 8 bytes a reading."""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats, Indices


def narrow(indices: np.ndarray) -> np.ndarray:
    """In the smallest signed type that holds them."""
    return indices.astype(np.min_scalar_type(-int(indices.max(initial=0)) - 1), copy=False)


@dataclass(frozen=True, slots=True)
class ReadingBlock:
    """The rows from firsts[k] up to firsts[k + 1] were taken at stamps_s[k].

    volts[r, c] is of the meter names[codes[series[r], c]].
    """

    origin: str
    stamps_s: Floats
    firsts: Indices
    series: Indices
    volts: Floats
    codes: Indices
    names: list[str]

    @classmethod
    def of(
        cls, origin: str, times_s: Floats, series: Indices, volts: Floats, codes: Indices, names: list[str]
    ) -> "ReadingBlock":
        """From rows in any order, each with its time."""
        if np.any(times_s[1:] < times_s[:-1]):
            order = np.argsort(times_s, kind="stable")
            times_s, series, volts = times_s[order], series[order], volts[order]
        firsts = np.flatnonzero(np.diff(times_s, prepend=-np.inf, append=np.inf))
        return cls(origin, times_s[firsts[:-1]], narrow(firsts), narrow(series), volts, codes, names)

    @property
    def times_s(self) -> Floats:
        """Of each row."""
        return np.repeat(self.stamps_s, np.diff(self.firsts))

    def used_codes(self) -> list[int]:
        return self.codes[np.flatnonzero(np.bincount(self.series))].ravel().tolist()

    def since(self, start_s: float) -> "ReadingBlock":
        rows = slice(self.firsts[np.searchsorted(self.stamps_s, start_s)], None)
        return ReadingBlock.of(
            self.origin, self.times_s[rows], self.series[rows], self.volts[rows], self.codes, self.names
        )

    def until(self, last_s: float) -> tuple[Floats, Indices, Floats]:
        """The time, series and values of the rows up to then."""
        rows = slice(self.firsts[np.searchsorted(self.stamps_s, last_s, "right")])
        return self.times_s[rows].copy(), self.series[rows], self.volts[rows]

    def readings(self, span_s: tuple[float, float]) -> tuple[Floats, Indices, Floats]:
        """The time, the meter's code and the voltage of each."""
        first, end = np.searchsorted(self.stamps_s, span_s)
        firsts = self.firsts[first : end + 1].astype(np.intp)
        rows = slice(firsts[0], firsts[-1])
        times_s = np.repeat(self.stamps_s[first:end], np.diff(firsts) * self.volts.shape[1])
        return times_s, self.codes[self.series[rows]].ravel(), self.volts[rows].ravel()
