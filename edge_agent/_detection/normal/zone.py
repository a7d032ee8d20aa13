"""Some meters of one phase that lie near each other, and all that the healthy data says of each pair of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_agent._core.conditional import conditional_correlations, precision
from edge_agent._core.graphs import least_of_rows
from edge_agent._types.frame import Floats, Indices

from .covariance import Covariance, upper_factor
from .fitting import Fit, noise_edge
from .graph import Graph, learn_graph, positions, squared_distances

INFLATION = 2.0  # of the modes' variances: loads have heavy tails, and seasons that the history has not seen
NEIGHBOURS = 16
TAP_STEP = 0.01
LEAST_LAYOUT = 2.0  # the variance of a mode of the mains, in units of noise
LEAST_VARIANCE = 0.25  # of a mode, in units of noise
EDGE_MARGIN = 1.1  # over the largest eigenvalue of pure noise
MOST_PERSISTENCE = 0.98
QUARTILE_SIGMAS = 0.674
CHANCE_MARGIN = 4.0  # over the variance that sampling gives to the logarithm of a noise: a quartile is rough


def guard(covariance: Covariance, phases: Indices) -> Covariance:
    """With room for more than history showed: heavy tails, the next season, and a tap change on any phase."""
    return covariance.widened(TAP_STEP * (np.unique(phases)[:, None] == phases), INFLATION)


@dataclass(frozen=True, eq=False)
class Zone:
    members: Indices  # the meters that it owns, then those that it shares with the zones around
    owned: int
    phase: int
    noise: Floats  # each meter's own. What it shares with its group is among the modes
    modes: Floats  # orthonormal rows in units of noise, the strongest first
    variances: Floats
    persistence: Floats  # each mode's correlation with the frame before
    frames: int  # that it was learned from
    graph: Graph
    mains: Floats | None = None  # rows: how the loads move it along the mains, where their power has shown that

    @property
    def layout(self) -> Floats:
        """The rows that say the most of which meter is where."""
        return self.loadings if self.mains is None else self.mains

    @cached_property
    def loadings(self) -> Floats:
        return np.sqrt(self.variances)[:, None] * self.modes * self.noise

    @cached_property
    def unit(self) -> float:
        return float(np.median(self.noise))

    @cached_property
    def sharpened(self) -> "Zone":
        """Without the modes at the edge of the sampling noise. They point nowhere, and blur the distances.

        Such a mode may have swallowed part of a meter's noise, which bends the real modes towards that meter.
        """
        noise = np.maximum(self.noise, _least_noise(self.noise, self.frames))
        covariance = self.loadings.T @ self.loadings + np.diag(self.noise**2)
        variances, modes = _modes(covariance, noise, EDGE_MARGIN * noise_edge(len(noise), self.frames))
        graph = self.graph
        if self.mains is None:
            graph = learn_graph(distances(np.sqrt(variances)[:, None] * modes * noise / np.median(noise), self.frames))
        persistence = (modes @ self.modes.T) ** 2 @ self.persistence
        return replace(self, noise=noise, modes=modes, variances=variances, persistence=persistence, graph=graph)

    @cached_property
    def guarded(self) -> Covariance:
        return guard(Covariance.of_singles(self.noise, self.loadings), np.zeros(len(self.noise), np.intp))

    @cached_property
    def factor(self) -> Floats:
        """The upper Cholesky factor of the guarded covariance."""
        return upper_factor(self.guarded.dense(np.arange(len(self.noise))))

    @cached_property
    def precision(self) -> Floats:
        return precision(self.factor)

    @cached_property
    def correlations(self) -> Floats:
        """Each pair's, given all the zone's other meters."""
        return conditional_correlations(self.factor)

    @cached_property
    def impedances(self) -> Floats:
        """Row i is roughly how a load on the main at meter i moves the zone."""
        return self.graph.impedances(len(self.noise))

    @cached_property
    def link_energies(self) -> Floats:
        """Of the shift that the opening of each of the graph's links would make."""
        return self.guarded.energies(self.impedances[self.graph.one] - self.impedances[self.graph.other]) + 1e-300

    @cached_property
    def distances(self) -> Floats:
        return distances(self.layout / self.unit, self.frames)

    @cached_property
    def nearest(self) -> Indices:
        """The first columns of `by_distance`, for the meters that it owns. It keeps no matrix for all pairs."""
        return _nearest(distances(self.layout / self.unit, self.frames), self.owned)

    @cached_property
    def by_distance(self) -> Indices:
        """For each meter the others, the nearest first."""
        return np.argsort(self.distances - np.eye(len(self.noise)), axis=1, kind="stable")[:, 1:]


def distances(loadings: Floats, frames: int, power: float = 0.5) -> Floats:
    """Squared electrical distances, none below what the history can resolve."""
    return squared_distances(positions(loadings, power)) + 3 * len(loadings) / frames


def learn_zone(fit: Fit, members: Indices, owned: int, phase: int, mains: np.ndarray | None = None) -> Zone:
    """`mains` are the drops along the mains in the frames of the fit, if they have been taken out of those."""
    subset, x = fit.covariance.subset(members), fit.frames.take(members, axis=1)
    noise = _service_noise(subset)
    if fit.saturated or subset.blocks.width > 1:
        covariance = fit.covariance.dense(members)
        if fit.saturated:
            covariance += _overlooked(covariance, x)
        variances, modes = _modes(covariance, noise, 1 + LEAST_VARIANCE)
    else:  # the same, from the few loadings alone
        _, sizes, modes = np.linalg.svd(subset.loadings / noise, full_matrices=False)
        count = max(1, int(np.sum(sizes**2 > LEAST_VARIANCE)))
        variances, modes = np.maximum(sizes[:count] ** 2, 1e-3), modes[:count]
    courses = x @ (modes / noise).T.astype(np.float32)
    persistence = np.sum(courses[1:] * courses[:-1], axis=0, dtype=float) / (np.sum(courses**2, axis=0) + 1e-30)
    layout = None if mains is None else _layout(mains.take(members, axis=1), noise)
    rows = np.sqrt(variances)[:, None] * modes * noise if layout is None else layout
    apart, persistence = distances(rows / np.median(noise), len(x)), persistence.clip(0, MOST_PERSISTENCE)
    zone = Zone(members, owned, phase, noise, modes, variances, persistence, len(x), learn_graph(apart), layout)
    vars(zone)["nearest"] = _nearest(apart, owned)  # so that no alarm waits for all the zones' distances
    return zone


def _nearest(apart: Floats, owned: int) -> Indices:
    return least_of_rows(apart[:owned] - np.eye(owned, len(apart)), NEIGHBOURS + 1)[:, 1:]


def _layout(mains: np.ndarray, noise: Floats) -> Floats:
    """Their modes that stand out of the coefficients' errors."""
    mains = (mains - mains.mean(axis=0)).astype(float) / noise
    values, vectors = np.linalg.eigh(mains.T @ mains / len(mains))
    kept = values >= min(LEAST_LAYOUT, values[-1])
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T[::-1] * noise)


def _modes(covariance: Floats, noise: Floats, least: float) -> tuple[Floats, Floats]:
    """The variances and rows of those whose eigenvalue, in units of noise, is above `least`."""
    values, vectors = np.linalg.eigh(covariance / np.outer(noise, noise))
    count = max(1, int(np.sum(values > least)))
    return np.maximum(values[: -count - 1 : -1] - 1, 1e-3), vectors[:, : -count - 1 : -1].T.copy()


def _least_noise(noise: Floats, frames: int) -> float:
    """Three standard deviations of their true spread below the median. Meters of one make differ by chance alone."""
    quartile, middle = np.quantile(noise, [0.25, 0.5])
    variance = (np.log(middle / quartile) / QUARTILE_SIGMAS) ** 2 - CHANCE_MARGIN / (2 * frames)
    return float(middle * np.exp(-3 * np.sqrt(max(variance, 0))))


def _service_noise(covariance: Covariance) -> Floats:
    """Each meter's standard deviation about what its group's other meters predict, less their own error in that."""
    noise = covariance.blocks.diagonal(covariance.own_precision) ** -0.5
    for stack, own in covariance.blocks.split(covariance.own):
        values = np.linalg.eigvalsh(own / (noise[stack][:, None] * noise[stack][..., None]))
        noise[stack] *= np.sqrt(values[:, : max(1, stack.shape[1] // 2)].mean(axis=1, keepdims=True))
    return noise


def _overlooked(covariance: Floats, x: np.ndarray) -> Floats:
    """The local modes that were too weak to be among the whole feeder's."""
    root = np.linalg.cholesky(covariance)
    white = x @ np.linalg.inv(root).T.astype(np.float32)
    values, vectors = np.linalg.eigh((white.T @ white).astype(float) / len(x))
    strong = values > noise_edge(*x.shape[::-1])
    loadings = root @ vectors[:, strong] * np.sqrt(values[strong] - 1)
    return loadings @ loadings.T
