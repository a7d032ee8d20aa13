"""What measured readings hold that no power flow gives, and that is no outage.

Each effect works in place on levels, the logarithms of the voltages, from the first of the rows that it is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edge_agent._types.frame import Floats, Indices

LONGEST = 64  # frames
STEP = (0.006, 0.02)  # of a tap changer
LARGE_STEP, LARGE_SHARE = (0.02, 0.09), 0.2
SPIKE_SIGMAS = (6.0, 40.0)  # of a channel's step from frame to frame, against the other channels'


@dataclass(frozen=True)
class Stage:
    rng: Generator
    levels: Floats  # frames by channels
    devices: Indices  # a number for each channel, which those of one meter share
    hour_frames: float

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def frames(self, low_hours: float, high_hours: float) -> int:
        return max(1, min(round(self.between(low_hours, high_hours) * self.hour_frames), LONGEST))

    def neighbours(self, most_share: float) -> np.ndarray:
        """Some whole meters that move alike, or that are listed one after another."""
        rng, count = self.rng, self.devices.max() + 1
        chosen, first = max(1, round(self.between(1.5, max(most_share * count, 2)))), rng.integers(count)
        away = np.abs(np.arange(count) - first - 0.25)
        if rng.random() < 0.6:
            members = (self.devices[:, None] == np.arange(count)) / np.bincount(self.devices)
            means = _steps(self.levels) @ members
            away = np.std(means - means[:, [first]], axis=0)
        return np.isin(self.devices, np.argsort(away)[:chosen])


def step_seen_late(stage: Stage) -> None:
    """The supply steps while the meters are read in turn, and steps back some hours later."""
    rng, frames, count = stage.rng, stage.frames(1, 12), stage.devices.max() + 1
    step = rng.choice([-1, 1]) * stage.between(*(LARGE_STEP if rng.random() < LARGE_SHARE else STEP))
    course = np.zeros((frames + 1, len(stage.devices)))
    course[:frames] = 1
    for row, after in ((0, 1), (frames, 0)):
        if rng.random() < 0.6:  # snapshots
            seen = stage.neighbours(0.6) ^ (rng.random() < 0.7)
        else:  # means, each over a span of its own
            seen = np.clip(rng.random() + stage.between(0.03, 0.4) * rng.uniform(-1, 1, count), 0, 1)[stage.devices]
        course[row] = seen if after else 1 - seen
    _add(stage, step * course)


def cut_inside_a_mean(stage: Stage) -> None:
    """A section, or the feeder, is off or sags for a part of one interval."""
    meters = stage.neighbours(0.5) | (stage.rng.random() < 0.3)
    stage.levels[0, meters] += np.log1p(-stage.between(0.004, 0.5))


def last_values_repeated(stage: Stage) -> None:
    """A gateway has lost its link to some meters."""
    meters = stage.neighbours(0.3)
    stage.levels[: stage.frames(1, 12) + 1, meters] = stage.levels[0, meters]


def waking_late(stage: Stage) -> None:
    """Some inverters are silent at night, and their first means are low."""
    meters, frames = stage.neighbours(0.3), min(stage.frames(4, 12), len(stage.levels) - 1)
    stage.levels[:frames, meters] = np.nan
    lows = np.log(stage.rng.uniform(0.6, 1, meters.sum())) * (stage.rng.random(meters.sum()) < 0.5)
    stage.levels[frames, meters] += lows


def section_stepped(stage: Stage) -> None:
    """A transformer or a regulator is tapped, so its meters follow every swing at a fixed distance."""
    step = stage.rng.choice([-1, 1]) * stage.between(STEP[0] / 2, 1.5 * STEP[1])
    _add(stage, np.tile(step * stage.neighbours(0.4), (stage.frames(0.5, 16), 1)))


def spikes(stage: Stage) -> None:
    """The heavy tail of real readings: a motor starts, or one reading is simply off."""
    rng, sigma = stage.rng, np.median(np.abs(_steps(stage.levels))) + 1e-4
    for _ in range(rng.integers(1, 5)):
        meters = stage.neighbours(0.1) if rng.random() < 0.25 else stage.devices == rng.choice(stage.devices)
        sizes = rng.choice([-1, -1, 1]) * stage.between(*SPIKE_SIGMAS) * sigma * rng.uniform(0.5, 1, meters.sum())
        first = rng.integers(24)
        stage.levels[first : first + rng.choice([1, 1, 1, 2, 3]), meters] += sizes.clip(-0.05, 0.05)


def clock_off(stage: Stage) -> None:
    """One meter's readings are stamped an hour, or one frame, late or early."""
    meters = stage.devices == stage.rng.choice(stage.devices)
    lag = stage.rng.choice([-1, 1]) * stage.rng.choice([1, np.clip(round(stage.hour_frames), 1, 12)])
    stage.levels[:48, meters] = np.roll(stage.levels[:, meters], lag, axis=0)[:48]


EFFECTS: dict[Callable[[Stage], None], float] = {
    step_seen_late: 0.27,
    spikes: 0.27,
    cut_inside_a_mean: 0.12,
    last_values_repeated: 0.14,
    section_stepped: 0.1,
    waking_late: 0.04,
    clock_off: 0.06,
}


def add_mishaps(
    rng: Generator, levels: Floats, names: Sequence[str], interval_s: float, starts: Sequence[int]
) -> list[str]:
    """One at each of these frames, drawn at random. Returns what they were."""
    devices = np.unique([name.rpartition(".")[0] or name for name in names], return_inverse=True)[1]
    chosen = [list(EFFECTS)[i] for i in rng.choice(len(EFFECTS), len(starts), p=list(EFFECTS.values()))]
    for effect, start in zip(chosen, starts, strict=True):
        effect(Stage(rng, levels[start:], devices, 3600 / interval_s))
    return [effect.__name__ for effect in chosen]


def _steps(levels: Floats) -> Floats:
    """From frame to frame, against the other channels. 0 where a reading is missing or dark."""
    steps = np.diff(np.where(np.isfinite(levels[:96]), levels[:96], np.nan), axis=0)
    common = np.nansum(steps, axis=1, keepdims=True) / np.maximum(np.isfinite(steps).sum(axis=1, keepdims=True), 1)
    return np.nan_to_num(steps - common)


def _add(stage: Stage, course: Floats) -> None:
    stage.levels[: len(course)] += course[: len(stage.levels)]
