"""Assembles one feeder's readings into frames, on the readings' own time. Files and MQTT both come through here."""

import math
from collections.abc import Collection, Sequence
from dataclasses import astuple
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edge_agent._core.binning import REASONS, Bins, has_time, has_value
from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Frame, Indices
from edge_agent._types.grid import PHASES

from .cadence import MAX_INTERVAL_S, MIN_INTERVAL_S, Cadence, Survey

MAX_METERS = 10_000
MIN_WAIT_S = 5.0
MAX_WAIT_INTERVALS = 100
STATE_VERSION = 1
_SURVEY_SLACK = 16  # intervals by which a meter may precede or outlast the typical one, and still be believed


class Assembler:
    """Turns readings into frames that rise strictly in time. Bad readings are counted, never raised.

    Several readings of a meter in one interval are averaged, but a 0 wins. A frame with a meter missing
    closes once most meters' stamps are `wait_s` past its end (default: one interval, at least 5 s).
    """

    def __init__(
        self, interval_s: float | None = None, *, wait_s: float | None = None, max_meters: int = MAX_METERS
    ) -> None:
        if interval_s is not None and not MIN_INTERVAL_S <= interval_s <= MAX_INTERVAL_S:
            raise InputError(f"the interval must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S} s, not {interval_s:g} s")
        if wait_s is not None and not 0 <= wait_s < math.inf:
            raise InputError(f"the wait for late readings must be 0 s or more, not {wait_s:g} s")
        if max_meters < 1:
            raise InputError(f"the limit on meters must be 1 or more, not {max_meters}")
        self._given_interval_s, self._wait_s, self._max_meters = interval_s, wait_s, max_meters
        self._counts = np.zeros(len(REASONS), np.int64)
        self._frames: list[Frame] = []
        self._time_s = 0.0  # of the newest frame
        self._stage: Survey | _Binning = Survey(interval_s)

    @property
    def interval_s(self) -> float | None:
        """None while it is being inferred."""
        return self._given_interval_s if isinstance(self._stage, Survey) else self._stage.cadence.interval_s

    @property
    def cadence(self) -> Cadence | None:
        return None if isinstance(self._stage, Survey) else self._stage.cadence

    @property
    def time_s(self) -> float:
        """Of the newest frame; 0 if there has been none."""
        return self._time_s

    @property
    def max_meters(self) -> int:
        return self._max_meters

    @property
    def names(self) -> Collection[str]:
        """The meters that it knows."""
        return (self._stage.stamps if isinstance(self._stage, Survey) else self._stage.index).keys()

    @property
    def counts(self) -> dict[str, int]:
        """Readings by what became of them. One that is still held counts as accepted."""
        return dict(zip(REASONS, self._counts.tolist(), strict=True))

    @property
    def due_in_s(self) -> float | None:
        """How much longer the open frames' regular readings may take, or None if `flush` would close nothing."""
        stage = self._stage
        if isinstance(stage, Survey):
            return self._given_interval_s if self._can_settle_early(stage) else None
        slot = stage.bins.flushable()
        return None if slot is None else stage.due_in_s(slot)

    def wait_s(self, interval_s: float) -> float:
        wait_s = max(interval_s, MIN_WAIT_S) if self._wait_s is None else self._wait_s
        return min(wait_s, MAX_WAIT_INTERVALS * interval_s)

    def expects(self, meters: Sequence[str]) -> bool:
        """Whether a frame would wait for any of them."""
        stage = self._stage
        return isinstance(stage, _Binning) and any(stage.bins.expects(stage.index.get(name, -1)) for name in meters)

    def vouch(self, time_s: float) -> None:
        """The feed is known to have come this far, so that even one meter's word for it is enough."""
        if isinstance(self._stage, _Binning):
            self._stage.bins.vouched = self._stage.cadence.slot(time_s)

    def count(self, reason: str, readings: int = 1) -> None:
        self._counts[REASONS.index(reason)] += readings

    def take_back(self) -> list[tuple[float, tuple[str], tuple[float]]]:
        """The readings that it holds to infer the interval from. It forgets them."""
        if not isinstance(survey := self._stage, Survey):
            return []
        self._stage = Survey(self._given_interval_s, survey.meters)
        self.count("accepted", -len(survey.readings))
        return [(time_s, (meter,), (volts,)) for time_s, meter, volts, _ in survey.readings]

    def add(self, time_s: float, meter: str, volts: float, test: bool = False) -> list[Frame]:
        """Take a reading, and return the frames that it closes."""
        self._add(time_s, meter, volts, test)
        return self._take()

    def add_batch(self, time_s: float, meters: Sequence[str], volts: ArrayLike, test: bool = False) -> list[Frame]:
        """As `add` for each meter in turn."""
        return self.add_many(np.full(len(meters), float(time_s)), meters, None, np.asarray(volts, float), test)

    def add_many(
        self, times_s: Floats, names: Sequence[str], codes: Indices | None, volts: Floats, test: bool = False
    ) -> list[Frame]:
        """As `add(times_s[i], names[codes[i]], volts[i])` for each i. Without codes, reading i is of names[i]."""
        done, times_s, volts = 0, np.ascontiguousarray(times_s), np.ascontiguousarray(volts)
        while done < len(volts):
            stage = self._stage
            if isinstance(stage, Survey):
                self._add(float(times_s[done]), names[done if codes is None else codes[done]], float(volts[done]), test)
                done += 1
            else:
                meters = stage.indices(names)[slice(done, None) if codes is None else codes[done:]]
                done += stage.bins.add_many(times_s[done:], meters, volts[done:], test)
                self._collect(stage)
        return self._take()

    def flush(self) -> list[Frame]:
        """The feed has gone quiet: stop waiting for stragglers."""
        if isinstance(self._stage, Survey) and self._can_settle_early(self._stage):
            self._settle(self._stage)
        if isinstance(self._stage, _Binning):
            self._stage.bins.flush()
            self._collect(self._stage)
        return self._take()

    def finish(self) -> list[Frame]:
        """No more readings will ever come."""
        if isinstance(self._stage, Survey) and self._stage.readings:
            self._settle(self._stage)
        if isinstance(self._stage, _Binning):
            self._stage.bins.finish()
            self._collect(self._stage)
        return self._take()

    def start_over(self) -> None:
        """Forget the interval, the meters, the feed's time and the open frames. Only the counts stay."""
        self._stage, self._time_s = Survey(self._given_interval_s), 0.0

    def to_state(self) -> dict[str, Any]:
        """Everything, as plain JSON data."""
        state = {
            "version": STATE_VERSION,
            "options": [self._given_interval_s, self._wait_s, self._max_meters],
            "counts": self.counts,
            "time_s": self._time_s,
        }
        if isinstance(self._stage, Survey):
            return state | {"survey": {"meters": self._stage.meters, "readings": [*map(list, self._stage.readings)]}}
        return state | {"cadence": list(astuple(self._stage.cadence)), "binning": self._stage.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Assembler":
        """An assembler that goes on exactly as the saved one would."""
        try:
            if state["version"] != STATE_VERSION:
                raise InputError(f"the open frames were saved in format {state['version']}; upgrade edge-agent")
            interval_s, wait_s, max_meters = state["options"]
            self = cls(interval_s, wait_s=wait_s, max_meters=max_meters)
            self._counts[:] = [state["counts"][reason] for reason in REASONS]
            self._time_s = float(state["time_s"])
            if "survey" in state:
                self._stage = Survey(interval_s, int(state["survey"]["meters"]))
                for time_s, meter, volts, test in state["survey"]["readings"]:
                    self._stage.add((float(time_s), meter, float(volts), test))
            else:
                self._stage = self._binning(Cadence(*map(float, state["cadence"])), 0)
                self._stage.restore(state["binning"])
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError) as error:
            raise InputError(f"the saved open frames are damaged ({error!r})") from error
        return self

    def _add(self, time_s: float, meter: str, volts: float, test: bool) -> None:
        stage = self._stage
        if isinstance(stage, _Binning):
            stage.bins.add(time_s, stage.index_of(meter), volts, test)
            self._collect(stage)
        elif not has_value(volts):
            self.count("no_value")
        elif not has_time(time_s):
            self.count("bad_time")
        elif stage.is_done_before(time_s):
            self._settle(stage)
            self._add(time_s, meter, volts, test)
        elif meter not in stage.stamps and len(stage.stamps) >= self._max_meters:
            self.count("too_many_meters")
        else:
            self.count("accepted")
            stage.add((float(time_s), meter, float(volts), bool(test)))

    def _can_settle_early(self, survey: Survey) -> bool:
        """A given interval needs no waiting, but one wrong clock must not set the feed's time."""
        if self._given_interval_s is None or not survey.readings:
            return False
        first_s = survey.span_s()[0]
        agreeing = sum(abs(min(times) - first_s) < self._given_interval_s for times in survey.stamps.values())
        return agreeing > len(PHASES)  # more than one device

    def _binning(self, cadence: Cadence, last_closed: int) -> "_Binning":
        bins = Bins(cadence.interval_s, cadence.start_s, self.wait_s(cadence.interval_s), last_closed, self._counts)
        bins.watch_pace = self._given_interval_s is None and cadence.interval_s < MAX_INTERVAL_S
        return _Binning(cadence, bins, self._max_meters)

    def _settle(self, survey: Survey) -> None:
        cadence = survey.cadence()
        first_s, last_s = survey.span_s()
        slack_s = _SURVEY_SLACK * max(cadence.interval_s, 60)
        believed = [reading for reading in survey.readings if first_s - slack_s <= reading[0] <= last_s + slack_s]
        already_closed = math.floor((self._time_s - cadence.label_s) / cadence.interval_s)
        self._stage = stage = self._binning(cadence, max(cadence.slot(min(believed)[0]) - 1, already_closed))
        for meter in sorted({reading[1] for reading in believed}):
            stage.bins.expect(stage.index_of(meter), survey.previous_s(meter))
        self.count("accepted", -len(survey.readings))
        for time_s, meter, volts, test in survey.readings:
            stage.bins.add(time_s, stage.index_of(meter), volts, test)
        self._collect(stage)

    def _collect(self, stage: "_Binning") -> None:
        if stage.bins.sparse:  # the first meters to speak were the fast ones, or the meters were set to a slower pace
            stage.bins.finish()
            self._stage = Survey(None, stage.bins.known)
        if stage.bins.frames:
            self._frames += stage.take()
            self._time_s = self._frames[-1].time_s

    def _take(self) -> list[Frame]:
        frames, self._frames = self._frames, []
        return frames


class _Binning:
    """Gives the compiled bins' indices their names, and their slots their times."""

    def __init__(self, cadence: Cadence, bins: Bins, max_meters: int) -> None:
        self.cadence, self.bins, self._max_meters = cadence, bins, max_meters
        self.index: dict[str, int] = {}
        self.meters: tuple[str, ...] = ()
        self._order: Indices = np.zeros(0, np.intp)
        self._free: list[int] = []
        self._released_at = 0
        self._batch: tuple[tuple[str, ...], Indices] | None = None

    def index_of(self, meter: str) -> int:
        if meter not in self.index:
            self._release()
        return self._register(meter)

    def indices(self, meters: Sequence[str]) -> Indices:
        names = tuple(meters)
        if self._batch and self._batch[0] == names:
            return self._batch[1]
        self._release()
        indices = np.array([self._register(name) for name in names], np.intp)
        self._batch = (names, indices) if -1 not in indices else None
        return indices

    def take(self) -> list[Frame]:
        frames: list[Frame] = []
        closed = self.bins.frames
        interval_s, label_s = self.cadence.interval_s, self.cadence.label_s
        changes = [
            i for i in range(1, len(closed)) if closed[i][3] is not None or len(closed[i][1]) > len(closed[i - 1][1])
        ]
        for first, stop in pairwise([0, *changes, len(closed)]):  # frames of the same meters are unpacked together
            slots, packed, tests, listed = zip(*closed[first:stop], strict=True)
            if listed[0] is not None:
                self._list(set(listed[0].tolist()))
            rows = np.frombuffer(b"".join(packed)).reshape(len(packed), -1).take(self._order, axis=1)
            frames += map(Frame, [slot * interval_s + label_s for slot in slots], repeat(self.meters), rows, tests)
        closed.clear()
        return frames

    def due_in_s(self, slot: int) -> float:
        due_s = slot * self.cadence.interval_s + self.cadence.due_s
        return min(max(due_s - self.bins.clock_s(slot), 0.0), self.cadence.interval_s)

    def to_state(self) -> dict[str, Any]:
        names = {"index": dict(self.index), "listed": self._order.tolist(), "free": list(self._free)}
        return names | {"released_at": self._released_at, "bins": self.bins.to_state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.index, self._free, self._released_at = dict(state["index"]), list(state["free"]), state["released_at"]
        if sorted([*self.index.values(), *self._free]) != list(range(len(state["bins"]["meters"]))):
            raise ValueError("the meters' names do not match their readings")
        self.bins.restore(state["bins"])
        self._list(set(state["listed"]))

    def _list(self, listed: set[int]) -> None:
        self.meters = tuple(sorted(name for name, index in self.index.items() if index in listed))
        self._order = np.array([self.index[name] for name in self.meters], np.intp)

    def _register(self, meter: str) -> int:
        index = self.index.get(meter, -1)
        if index < 0 and len(self.index) < self._max_meters:
            index = self.index[meter] = self._free.pop() if self._free else len(self.index)
            self.bins.grow(index + 1)
        return index

    def _release(self) -> None:
        """At the limit, forget meters that are long gone. At most once a frame, so that a refusal is quick."""
        if len(self.index) >= self._max_meters and self._released_at != self.bins.frame_count:
            self._released_at, self._batch = self.bins.frame_count, None
            self._free = self.bins.release()
            idle = set(self._free)
            self.index = {name: index for name, index in self.index.items() if index not in idle}
