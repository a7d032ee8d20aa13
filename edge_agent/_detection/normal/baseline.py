"""From a history to all that is learned from it. Pure, so it can run in the background."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_agent._core.drops import Drops
from edge_agent._core.levels import centred
from edge_agent._types.frame import Floats, Indices

from ..register import Register
from .covariance import Covariance
from .fitting import ABSURD, Fit, fit_covariance, median
from .graph import positions
from .partition import partition
from .phases import find_phases
from .power_check import PowerCheck
from .response import Response
from .zone import NEIGHBOURS, Zone, guard, learn_zone

LEAST_FRAMES = 48
JOINING_FRAMES = 192  # a meter with a shorter history than the others needs this many readings
RECENT_FRAMES = 192
BEFORE_FRAMES = 32  # against which a change is held
SURE_FRAMES = 2400  # after a history this long, the phases are not searched for anew
BLOCK_MEAN_FRAMES = 8
KEPT_BLOCK_MEANS = 168
ROUGHNESS_DRAWS = 128
OUTLIER_READINGS, OUTLIER_FRAMES = 2000, 1024
CHUNK_FRAMES = 128  # bounds the memory
WILD_FRAMES = 3  # the worst of a history, which may hold a wild reading
UNCONNECTED = np.log(0.2)  # a channel this far below its meter's highest is on no phase
RESTLESS = 0.03  # and so is one whose level typically strays this far, and
UNLIKE = 10.0  # this many times as far as the median meter's, or as little


@dataclass(frozen=True)
class Baseline:
    meters: tuple[str, ...]
    mean: Floats
    covariance: Covariance
    phases: Indices
    zones: tuple[Zone, ...]
    # The last means of BLOCK_MEAN_FRAMES frames, less `mean`: how far and how long loads stray.
    block_means: np.ndarray = field(metadata={"stored_as": "spells"})
    loss: Floats  # each meter's share of missing readings
    # In standard deviations: how far one reading in OUTLIER_READINGS strays from what the others predict.
    outlier_level: float = field(metadata={"stored_as": "flicker"})
    frames: int
    # The history's last, less `mean`. After a start from an old model, they stand in for what went before.
    last_frames: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    response: Response | None = None  # if all the above is of the levels less the loads' drops,
    plain: "Baseline | None" = None  # and then this is the baseline of the levels alone
    power_check: PowerCheck | None = None

    @cached_property
    def drops(self) -> Drops:
        assert self.response and self.plain
        return drops_of(self.response, self.mean, self.guarded, self.plain)

    @cached_property
    def guarded(self) -> Covariance:
        return guard(self.covariance, self.phases)

    @cached_property
    def weighted_block_means(self) -> np.ndarray:
        return self.guarded.weigh(self.block_means.astype(float)).astype(np.float32)

    @cached_property
    def load_energy(self) -> float:
        """The squared Mahalanobis length that all but the rarest block means stay below."""
        return float(np.quantile(np.sum(self.block_means * self.weighted_block_means, axis=1), 0.98))

    @cached_property
    def block_amplitudes(self) -> Floats:
        """Block means by the guarded modes."""
        return self.weighted_block_means @ self.guarded.loadings.T

    @cached_property
    def loading_reader(self) -> Floats:
        """Tells how loaded the feeder is, in the block means' standard deviations: its exposed meters sag most."""
        exposure = np.sqrt(np.sum(self.covariance.loadings**2, axis=0))
        exposure -= (self.phase_masks @ exposure / self.phase_masks.sum(axis=1)) @ self.phase_masks
        return -exposure / (np.std(self.block_means @ exposure) + 1e-30)

    @cached_property
    def phase_masks(self) -> np.ndarray:
        """A row for each phase that has meters."""
        return np.unique(self.phases)[:, None] == self.phases

    def centred(self, levels: np.ndarray) -> np.ndarray:
        """From rows over the table's meters, a copy over its own less their mean, as the precision takes them."""
        return centred(levels, self.mean)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.meters)}

    @cached_property
    def devices(self) -> Indices:
        return Register.devices(self.meters)

    @cached_property
    def home(self) -> Indices:
        """The zone that owns each meter, or -1 for one that is alone on its phase."""
        home = np.full(len(self.meters), -1)
        for number, zone in enumerate(self.zones):
            home[zone.members[: zone.owned]] = number
        return home

    @cached_property
    def neighbours(self) -> Indices:
        """For each meter those nearest to it on its phase, filled up with itself."""
        nearest = np.repeat(np.arange(len(self.meters))[:, None], NEIGHBOURS, axis=1)
        for zone in self.zones:
            own = zone.members[zone.nearest]
            nearest[zone.members[: zone.owned], : own.shape[1]] = own
        return nearest


def drops_of(response: Response, mean: Floats, covariance: Covariance, plain: Baseline) -> Drops:
    curvatures = np.resize((response.own / covariance.spreads) ** 2, len(response.factors))
    roughness = plain.guarded.weigh(covariance.draw(ROUGHNESS_DRAWS)).std(axis=0)
    return Drops(response, mean, covariance.precision, plain.guarded.precision, curvatures, roughness)


def learnable(levels: np.ndarray, register: Register, names: Sequence[str]) -> Indices:
    """The meters with enough readings, some of them recent, that move as a supplied meter does."""
    seen = np.isfinite(levels)
    counts = seen.sum(0, np.int32)
    recent = seen[-max(len(levels) // 4, JOINING_FRAMES) :].any(axis=0)
    needed = np.clip(counts.max(initial=0) // 2, LEAST_FRAMES // 2, JOINING_FRAMES)
    meters = np.flatnonzero((counts >= needed) & recent)
    if not len(meters):
        return meters
    sample = levels[:: len(levels) // 256 + 1, meters]
    centre = np.nan_to_num(median(sample), nan=-np.inf)
    away = np.abs(sample - centre)
    strays = np.nansum(np.minimum(away, RESTLESS * 2), axis=0) / np.maximum(np.isfinite(away).sum(axis=0), 1)
    devices = register.devices([names[i] for i in meters.tolist()])
    highest = np.full(devices.max() + 1, -np.inf)
    np.maximum.at(highest, devices, centre)
    usual = np.median(strays)
    odd = (strays > max(RESTLESS, UNLIKE / 2 * usual)) | (strays < usual / UNLIKE / 10)
    return meters[(centre >= highest[devices] + UNCONNECTED) & ~odd]


def learn(
    levels: np.ndarray, names: Sequence[str], register: Register, earlier: Baseline | None = None
) -> Baseline | None:
    """`levels` are frames by meters, oldest first. None if fewer than two meters can be learned."""
    meters = learnable(levels, register, names)
    if len(meters) < 2:
        return None
    meters = meters[np.argsort([names[i] for i in meters])]
    names, heard = tuple(names[i] for i in meters), np.isfinite(levels).take(meters, axis=1).sum(1, np.int32)
    rows = heard >= max(2, np.quantile(heard, 0.9) / 3)  # not from before most joined
    if not (rows.all() and levels.flags.c_contiguous and np.array_equal(meters, np.arange(levels.shape[1]))):
        levels = np.ascontiguousarray(levels[np.ix_(rows, meters)])
    seen = np.isfinite(levels)
    counts = seen.sum(0, np.int32)
    if len(levels) < LEAST_FRAMES or counts.min() < LEAST_FRAMES // 4:
        usable = counts >= LEAST_FRAMES // 4
        enough = len(levels) >= LEAST_FRAMES
        return learn(levels[:, usable], [names[i] for i in np.flatnonzero(usable)], register) if enough else None
    fit = fit_covariance(levels)
    known = earlier.phases if earlier and earlier.meters == names and earlier.frames >= SURE_FRAMES else None
    phases = find_phases(fit.covariance, _pace(fit), register.devices(names), register.phases(names), known)
    return of_fit(fit, levels, names, phases, 1 - counts / (len(seen) - seen.argmax(axis=0)))


def of_fit(
    fit: Fit,
    levels: np.ndarray,
    names: tuple[str, ...],
    phases: Indices,
    loss: Floats,
    zones: Sequence[Zone] = (),
    mains: np.ndarray | None = None,
) -> Baseline:
    """With `zones`, it has the same ones, laid out by the drops along the `mains`."""
    drift = _drift(fit)
    block_means = (
        fit.frames[len(levels) % BLOCK_MEAN_FRAMES :]
        .reshape(-1, BLOCK_MEAN_FRAMES, len(names))[-KEPT_BLOCK_MEANS:]
        .mean(axis=1)
    )
    return Baseline(
        names,
        fit.mean + drift,
        fit.covariance,
        phases,
        tuple(learn_zone(fit, zone.members, zone.owned, zone.phase, mains) for zone in zones) or _zones(fit, phases),
        block_means,
        loss,
        _outlier_level(fit, levels),
        len(levels),
        fit.frames[-BEFORE_FRAMES:] - drift.astype(np.float32),
    )


def _pace(fit: Fit) -> Floats:
    courses = fit.courses()
    return np.diff(courses, axis=0).std(axis=0, dtype=float) / (courses.std(axis=0, dtype=float) + 1e-30)


def _outlier_level(fit: Fit, levels: np.ndarray) -> float:
    """Snapshots, and meters that are read at different moments, catch surges that the fit sets aside."""
    recent, spreads = levels[-OUTLIER_FRAMES:], fit.covariance.spreads.astype(np.float32)
    sigmas = np.empty(recent.shape, np.float32)
    for first in range(0, len(recent), CHUNK_FRAMES):
        x = centred(recent[first : first + CHUNK_FRAMES], fit.mean)
        x[~(np.abs(x) < ABSURD)] = np.nan
        sigmas[first : first + CHUNK_FRAMES] = np.abs(fit.covariance.precision.complete(x) * spreads)
    sigmas[np.argsort(sigmas.max(axis=1))[-WILD_FRAMES:]] = 0
    rank = sigmas.size // OUTLIER_READINGS + 1
    (flat := sigmas.ravel()).partition(-rank)
    return float(flat[-rank])


def _drift(fit: Fit) -> Floats:
    """Off the modes, the last days say more about the next ones than the whole history does."""
    return fit.covariance.off_modes(fit.frames[-RECENT_FRAMES:].mean(axis=0, dtype=float)) / 2


def _zones(fit: Fit, phases: Indices) -> tuple[Zone, ...]:
    covariance, zones = fit.covariance, []
    sets = [meters for phase in range(3) if len(meters := np.flatnonzero(phases == phase)) > 1]
    for meters in sets or [np.arange(len(phases))]:
        points = positions(covariance.loadings[:, meters] / np.median(covariance.noise))
        for members, owned in partition(points, covariance.groups[meters]):
            zones.append(learn_zone(fit, meters[members], owned, int(phases[meters[0]])))
    return tuple(zones)
