"""The loads that would give a feeder's voltages, by a linear power flow run backwards.

    levels = supply of each phase - drops @ loads + noise

A load sits at each meter, and others along the loops for the customers without one. `drops` has three parts: the
phase conductors, which the list gives; a neutral, which deepens a load's own phase and lifts the others; and what the
list lacks of each service. A load is in the unit that makes this hold, so neither the list's voltage nor the meters'
matters. Metered power is scaled to that unit, and the voltages then give only what it leaves unexplained.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from edge_agent._types.frame import Floats, Indices

from .layout import Layout
from .readings import Readings, bridged, centre, evenly

MOST_METERS, MOST_SEARCHED = 600, 120  # whose voltages are read, and that the few global sizes are searched on
MOST_UNMETERED = 300
MOST_ROWS = 2688
ROUNDS = 8
SUPPLY = 0.02  # so large a spread that a phase's common level says nothing
TOGETHER = 0.3  # the variance that all loads share, over that of each alone
STIFFEST = 100.0
LEAST_NOISE = 2e-5
NEUTRAL = 1.0  # over a phase conductor's impedance
SPUR_REACH = 2.0
LIGHTEST = 0.5  # a feeder's load in the quietest twentieth of its time, over its mean
GAIN_ERROR = 0.0012
OTHER_NOMINAL = 0.06  # a gap between meters' levels that no load makes
LEAST_POWER_FIT = 0.02  # of the levels' changes. Power that explains less has other names, times or signs


@dataclass(frozen=True)
class Conductors:
    """The parts of `drops`, from each load (a row) to each meter that is read."""

    mains: Floats
    neutral: Floats  # what one like the phase conductors adds to that, if it is not in it yet
    service: Floats
    is_metered: np.ndarray  # of each load
    stiffness: Floats  # of its supply, against the median meter's. Large customers have large transformers

    def drops(self, service: float) -> Floats:
        return self.mains + service * self.service

    def at(self, meters: Indices) -> "Conductors":
        return replace(self, **{part: getattr(self, part)[:, meters] for part in ("mains", "neutral", "service")})

    def with_neutral(self, ratio: float) -> "Conductors":
        return replace(self, mains=self.mains + ratio * self.neutral)


@dataclass(frozen=True)
class Spread:
    """The model's covariance of the levels of the meters that are read."""

    drops: Floats
    variances: Floats  # of the loads
    noise: Floats  # each meter's variance
    phases: Indices

    @cached_property
    def shared(self) -> Floats:
        """The covariance of loads and drops."""
        sizes = np.sqrt(self.variances)
        return self.variances[:, None] * self.drops + TOGETHER * np.outer(sizes, sizes @ self.drops)

    @cached_property
    def covariance(self) -> Floats:
        return self.drops.T @ self.shared + np.diag(self.noise) + SUPPLY**2 * (self.phases[:, None] == self.phases)

    @cached_property
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.covariance), float)

    def misfit(self, seen: Floats) -> float:
        """Twice the negative log likelihood of a frame, where `seen` is the frames' covariance."""
        return float(np.linalg.slogdet(self.covariance)[1] + np.sum(self.precision * seen))

    def improved(self, seen: Floats, least_noise: Floats) -> "Spread":
        """Each variance grows by as much as the frames stray beyond the model in its direction."""
        observed, weighted = self.precision @ seen @ self.precision, self.drops @ self.precision
        growth = np.sum(self.drops @ observed * self.drops, axis=1) / (np.sum(weighted * self.drops, axis=1) + 1e-300)
        noise = self.noise * np.sqrt(np.abs(observed.diagonal() / self.precision.diagonal()))
        return Spread(self.drops, self.variances * np.sqrt(np.abs(growth)), np.maximum(noise, least_noise), self.phases)


class Loads:
    """`healthy` are the rows to learn from. The first loads are the meters', in their order."""

    def __init__(self, layout: Layout, readings: Readings, healthy: Indices) -> None:
        self._rows = healthy
        heard = np.isfinite(readings.levels[self._rows]).sum(axis=0)
        self.read = evenly(np.flatnonzero(heard >= np.median(heard) / 2), MOST_METERS)
        self.buses, self.phases = _places(layout)
        phases = layout.phases[self.read]
        conductors = conductors_to(layout, self.buses, self.phases, self.read)
        means = centre(readings.levels[self._rows][:, self.read])
        self._falls = _falls(readings.levels[:, self.read] - means.astype(np.float32), phases)
        means -= self._falls[self._rows].mean(axis=0)

        self.rounding = readings.steps[self.read] ** 2 / 12
        self.neutral = NEUTRAL * self._has_neutral(conductors, phases)
        conductors = conductors.with_neutral(self.neutral)
        self._metered: np.ndarray | None = None
        if readings.powers_kw is not None:
            self._take_out_powers(readings.powers_kw, conductors, phases)
        self._falls -= self._falls[self._rows].mean(axis=0)
        falls = self._falls[self._rows].astype(float)
        seen = falls.T @ falls / len(falls)
        self.spread = _search(conductors, phases, seen, self.rounding)[0]
        for _ in range(ROUNDS):
            self.spread = self.spread.improved(seen, np.maximum(self.rounding, LEAST_NOISE**2))
        self._readers = (self.spread.shared @ self.spread.precision).T

        swings = falls @ self._readers
        self._means: Floats
        if self._metered is not None:
            self._means = _following(swings, self._metered[self._rows].sum(axis=1, dtype=float))
        else:
            total = swings.sum(axis=1)
            usual = _following(swings, total - np.quantile(total, 0.05) / (1 - LIGHTEST))
            self._means = _fitted_to_levels(usual, self.spread.drops, means, phases)

    @property
    def has_powers(self) -> bool:
        return self._metered is not None

    def at(self, rows: Indices | slice) -> Floats:
        """These frames by loads."""
        loads = self._means + self._falls[rows] @ self._readers
        if self._metered is not None:
            loads[:, : self._metered.shape[1]] += self._metered[rows]
        return loads

    def _has_neutral(self, conductors: Conductors, phases: Indices) -> bool:
        """Not where transformers or three wires make most of the drops. The voltages tell that, but not its size."""
        if not conductors.neutral.any():
            return False
        seen = np.cov(self._falls[self._rows].astype(float).T)
        none, some = (_search(conductors.with_neutral(each), phases, seen, self.rounding)[1] for each in (0, 0.5))
        return some < none

    def _take_out_powers(self, powers_kw: np.ndarray, conductors: Conductors, phases: Indices) -> None:
        """Each meter's own power gets a factor of its own, so only what it does to the others gives the scale."""
        powers, count = bridged(powers_kw), powers_kw.shape[1]
        changes, falls = np.diff(powers[self._rows], axis=0), np.diff(self._falls[self._rows], axis=0)
        own, local = changes[:, self.read], _local(phases)
        gram = own.T @ own * local
        inverse = np.linalg.inv(gram + (1e-6 * gram.diagonal().mean() + 1e-30) * np.eye(len(gram)))

        def services(drops: np.ndarray) -> Floats:
            return np.asarray(inverse @ np.sum(own * (drops @ local), axis=0), float)

        listed, seen = ((each - own * services(each)) @ local for each in (changes @ conductors.mains[:count], falls))
        scale = np.sum(listed * seen) / (np.sum(listed**2) + 1e-300)
        drops = scale * conductors.mains[:count]
        drops[self.read, np.arange(len(self.read))] += services(falls - changes @ drops)
        if scale > 0 and np.var(seen - scale * listed) < (1 - LEAST_POWER_FIT - 1 / len(own)) * np.var(falls @ local):
            self._falls -= powers @ drops.astype(np.float32)
            self._metered = np.float32(scale) * powers


def _local(phases: Indices) -> Floats:
    """Takes each phase's mean out of a row."""
    is_same = phases[:, None] == phases
    return np.eye(len(phases)) - is_same / is_same.sum(axis=1)


def _places(layout: Layout) -> tuple[Indices, Indices]:
    """Each load's bus and phase."""
    wiring, count = layout.wiring, layout.phase_count
    along = np.unique(layout.network.other[wiring.leading]) if not layout.is_sketch else wiring.leading[:0]
    along = evenly(along, MOST_UNMETERED // count)
    phases = np.tile(np.arange(count), len(along))
    return np.concatenate([wiring.buses, np.repeat(along, count)]), np.concatenate([layout.phases, phases])


def conductors_to(layout: Layout, buses: Indices, phases: Indices, read: Indices) -> Conductors:
    ohms = np.vstack([layout.network.load_shifts(each, buses).real for each in _chunks(buses[read])]).T
    is_same = phases[:, None] == phases[read]
    # A main's neutral goes on into spurs that have customers on one phase alone. But a service transformer, which is
    # many times the way that is shared with other phases, is listed with its return.
    count = len(layout.meters)
    reach = SPUR_REACH * np.max(np.where(is_same, 0, ohms)[:count], axis=0, initial=0)
    neutral = np.where(is_same, np.minimum(ohms, reach), -ohms / 2)
    neutral *= layout.phase_count > 1 and not layout.is_sketch
    own = np.concatenate([layout.network.load_shifts(each, each).real.diagonal() for each in _chunks(buses)])
    usual, loads = np.median(own[:count]), np.arange(len(buses))
    stiffness = usual / np.maximum(own, usual / STIFFEST)
    service = (usual / np.maximum(stiffness, 1))[:, None] * (loads[:, None] == read)
    return Conductors(ohms * is_same, neutral, service, loads < count, stiffness)


def _chunks(values: Indices) -> list[Indices]:
    return np.array_split(values, len(values) // 128 + 1)


def _falls(levels: np.ndarray, phases: Indices) -> np.ndarray:
    """Gaps are bridged against the meter's phase, whose level is then put back."""
    falls = np.empty(levels.shape, np.float32)
    for phase in np.unique(phases):
        own = levels[:, phases == phase]
        seen = np.isfinite(own).sum(axis=1, keepdims=True)
        common = bridged(np.where(seen > 0, np.nansum(own, axis=1, keepdims=True) / np.maximum(seen, 1), np.nan))
        falls[:, phases == phase] = -bridged(own - common) - common
    return falls


def _search(conductors: Conductors, phases: Indices, seen: Floats, rounding: Floats) -> tuple[Spread, float]:
    """For the few sizes that all loads and meters share. Also gives the misfit."""
    least_noise = np.maximum(rounding, LEAST_NOISE**2)
    few = evenly(np.arange(len(phases)), MOST_SEARCHED)
    is_metered, stiffness = conductors.is_metered, conductors.stiffness
    local = _local(phases)
    variance = np.trace(local @ seen @ local) / len(phases) + LEAST_NOISE**2
    unit = variance * len(phases) / (np.sum((conductors.mains @ local) ** 2) + 1e-30 * np.sum(conductors.mains**2))

    def spread(logs: Floats, parts: Conductors, meters: Indices | slice) -> Spread:
        metered, unmetered, noise, service = np.exp(logs[:4])
        drops = parts.drops(service)
        variances = unit * np.where(is_metered, metered * stiffness ** (2 * expit(logs[4])), unmetered)
        return Spread(drops, variances, least_noise[meters] + variance * noise, phases[meters])

    searched, start = (conductors.at(few), few), np.array([-1.0, -3.0, -4.0, -2.0, 0.0])
    best = minimize(
        lambda logs: spread(logs, *searched).misfit(seen[np.ix_(few, few)]),
        start,
        method="L-BFGS-B",
        bounds=[(-12, 4)] * len(start),
        options={"eps": 1e-3, "maxfun": 300, "ftol": 1e-6},
    )
    return spread(best.x, conductors, slice(None)), float(best.fun)


def _following(swings: Floats, total: Floats) -> Floats:
    """The mean of each load, if it is in proportion to the feeder's total."""
    return swings.T @ (total - total.mean()) / (len(total) * total.var() + 1e-300) * total.mean()


def _fitted_to_levels(usual: Floats, drops: Floats, means: Floats, phases: Indices) -> Floats:
    """The meters' mean levels mend the mean loads, as far as their gains allow."""
    order = np.argsort(means)
    nominals = np.cumsum(np.diff(means[order], prepend=means.min()) > OTHER_NOMINAL)[np.argsort(order)]
    is_alike = (nominals[:, None] == nominals) & (phases[:, None] == phases)
    errors = -means - usual @ drops
    errors -= is_alike @ errors / is_alike.sum(axis=1)
    spreads = [
        Spread(drops, usual**2 / 2, np.full(len(means), (GAIN_ERROR * factor) ** 2), 3 * nominals + phases)
        for factor in (1, 2, 4, 8, 16)  # taps and transformers add to the gains
    ]
    best = min(spreads, key=lambda each: each.misfit(np.outer(errors, errors)))
    return usual + best.shared @ best.precision @ errors
