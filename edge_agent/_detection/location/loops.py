"""Names the stretch of a loop that is open, and its phases, given a line list.

A stretch's opening spans a small subspace of shifts: for each open phase, a current at the usual power factor and one
in quadrature. Its likelihood is that of the change lying in that subspace, give or take the errors that wrong
impedances would make.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._types.events import Candidate
from edge_agent._types.frame import Floats, Indices

from ..grid.wiring import Wiring
from ..normal.covariance import Covariance
from .cuts import name_stretch
from .finding import MOST_CANDIDATES, shares_of, shortlist

QUADRATURE = 0.3  # the spread of a current's angle, in radians
IMPEDANCE_ERROR = 0.12  # the spread of a listed impedance about the true one
TRIED_STRETCHES = 40  # as a first line, and half as many again as a second
BENT_STRETCHES = 24
FUSE_SHARE = 0.4  # of outages, that open one phase alone
FUSE_CHANCE = 0.8  # from which that is said
SHAPE_ERROR = 0.001  # the share of a shift that even the right subspace misses
SECOND_LINE_LOG_ODDS = -2.0
TEMPERATURE = 2.5  # an exact model would have 2
UNEXPLAINED_SCALE = 20.0  # this much energy that no line explains doubles the temperature
MOST_UNEXPLAINED = 0.15  # of what is explained: on a large feeder, the rest is other loads elsewhere
SAME_SHAPE = 1e-8


@dataclass(frozen=True)
class OpenLines:
    candidates: tuple[Candidate, ...]
    shifts: Floats  # rows that span what the likeliest stretches would do
    phase: int | None  # the one that is open, if the others are not
    breaks: int


@dataclass(frozen=True)
class _Fit:
    best: list[int]  # one hypothesis, or two
    chances: Floats


@dataclass(frozen=True)
class _Products:
    """Under the precision matrix. Their rows are those of `_spans`, laid end to end."""

    spans: Floats  # with each other,
    scores: Floats  # and with the data
    total: float  # the data's energy,
    noise: int  # and what it would be in health

    @classmethod
    def of(cls, covariance: Covariance, parts: Floats, masks: np.ndarray, data: Floats) -> "_Products":
        rows, weighted = parts.reshape(-1, masks.shape[1]), covariance.weigh(data)
        scores = np.stack([rows @ (weighted * mask).T for mask in masks], axis=1).reshape(-1, len(data))
        return cls(covariance.products_by_phase(rows, masks), scores, float(covariance.energies(data).sum()), data.size)

    def with_room_for(
        self, bends: Floats, covariance: Covariance, parts: Floats, masks: np.ndarray, data: Floats
    ) -> "_Products":
        """If each bend on each phase were one more mode, by the matrix inversion lemma."""
        factor = np.linalg.cholesky(np.eye(len(bends) * len(masks)) + covariance.products_by_phase(bends, masks))
        spans = np.linalg.solve(factor, covariance.products_by_phase(parts.reshape(-1, masks.shape[1]), masks, bends).T)
        seen = np.linalg.solve(factor, (bends[:, None] * masks).reshape(len(factor), -1) @ covariance.weigh(data).T)
        total = self.total - float(np.sum(seen**2))
        return _Products(self.spans - spans.T @ spans, self.scores - spans.T @ seen, total, self.noise)


def locate_opening(wiring: Wiring, covariance: Covariance, data: Floats) -> OpenLines:
    """`data` are rows of level shifts, each scaled so that its error has the given covariance."""
    masks, network = wiring.baseline.phase_masks, wiring.network
    stretches = _shortlist(wiring, covariance, data)
    shifts = wiring.shifts(stretches)
    parts = _parts(shifts)
    variants = np.vstack([np.ones(len(masks)), *(np.eye(len(masks)) if len(masks) > 1 else ())])
    shares = np.array([1 - FUSE_SHARE, *[FUSE_SHARE / len(masks)] * (len(variants) - 1)])
    lengths = np.array([network.priors[wiring.stretches[each]].sum() for each in stretches])
    priors = np.log(np.outer(lengths, shares).ravel() / network.priors[~network.radial].sum())

    # A first fit says where the current went, and so where wrong impedances would bend the shift.
    products = _Products.of(covariance, parts, masks, data)
    first = [each // len(variants) for each in _search(products, variants, priors).best]
    bends = _bends(wiring, covariance, data, stretches[first], _spans(parts[first], masks))
    fit = _search(products.with_room_for(bends, covariance, parts, masks, data), variants, priors)

    chances = fit.chances.reshape(len(stretches), -1)
    variant = fit.best[0] % len(variants)
    open_meters = variants[variant] @ masks > 0
    candidates = []
    for alike in _alike(shifts[:, open_meters], chances.sum(axis=1))[:MOST_CANDIDATES]:
        chance = chances[alike, variant].sum() + chances[alike[0]].sum() - chances[alike[0], variant]
        lines = np.concatenate([wiring.stretches[each] for each in stretches[alike]])
        candidates.append(name_stretch(wiring, lines, open_meters, min(float(chance), 1.0)))
    best = [each // len(variants) for each in fit.best]
    is_fuse = variant > 0 and chances[:, variant].sum() > FUSE_CHANCE
    phase = int(wiring.baseline.phases[open_meters][0]) if is_fuse else None
    return OpenLines(shortlist(candidates), _spans(parts[best], masks).reshape(-1, masks.shape[1]), phase, len(best))


def _parts(shifts: np.ndarray) -> Floats:
    """Stretches by two by meters: the shift at the usual power factor, and that in quadrature."""
    return np.stack([shifts.real, QUADRATURE * shifts.imag], axis=1)


def _spans(parts: Floats, masks: np.ndarray) -> Floats:
    """Stretches by rows by meters: each part on each phase."""
    return (parts[:, :, None] * masks).reshape(len(parts), -1, masks.shape[1])


def _amounts(covariance: Covariance, rows: Floats, data: Floats) -> Floats:
    weighted = covariance.weigh(rows)
    return np.linalg.lstsq(weighted @ rows.T, weighted @ data.T, rcond=1e-6)[0].astype(float)


def _shortlist(wiring: Wiring, covariance: Covariance, data: Floats) -> Indices:
    if len(wiring.leading) <= 3 * TRIED_STRETCHES // 2:
        return np.arange(len(wiring.leading))
    first = np.argsort(-wiring.energies(covariance.weigh(data)).sum(axis=1), kind="stable")[:TRIED_STRETCHES]
    rows = _spans(_parts(wiring.shifts(first[:1])), wiring.baseline.phase_masks)[0]
    rest = data - _amounts(covariance, rows, data).T @ rows
    second = np.argsort(-wiring.energies(covariance.weigh(rest)).sum(axis=1), kind="stable")[: TRIED_STRETCHES // 2]
    return np.union1d(first, second)


def _bends(wiring: Wiring, covariance: Covariance, data: Floats, opened: Indices, spans: Floats) -> Floats:
    """The shifts that errors in the impedances would make along the stretches that carry the most, on each phase."""
    network, masks = wiring.network, wiring.baseline.phase_masks
    amounts = _amounts(covariance, spans[:, : len(masks)].reshape(-1, masks.shape[1]), data)
    gaps = np.linalg.norm(amounts, axis=1).reshape(len(opened), -1)  # the voltage across each, on each phase
    u, turns = network.openings(wiring.leading[opened])
    along = np.abs((u[:, network.one] - u[:, network.other]) * turns[:, None]) ** 2
    drops = np.sqrt(wiring.sum_over_stretches(along).T @ gaps**2)
    drops[opened] = 0
    drops[opened] = np.sort(drops, axis=0)[-min(3, len(drops))]  # as for its neighbours, so that none is favoured
    bent = np.argsort(-drops.max(axis=1), kind="stable")[:BENT_STRETCHES]
    return IMPEDANCE_ERROR * (drops[bent] @ masks) * wiring.shifts(bent).real


def _search(known: _Products, variants: Floats, priors: Floats) -> _Fit:
    """A hypothesis is a stretch with one variant of open phases."""
    products, total, terms, width = known.spans, known.total, known.scores.shape[1], 2 * variants.shape[1]
    count = len(products) // width
    own = np.repeat(np.arange(count * width).reshape(count, width), len(variants), axis=0)
    is_open = np.tile(variants, (count, 2))
    # Any line could give a shift of the size seen, unless the meters can hardly see it at all.
    lengths = np.sqrt(np.sum(np.abs(products.diagonal())[own] * is_open, axis=1, keepdims=True))
    size = np.sqrt(max(total - known.noise, 25) / terms)
    scales = is_open * size / np.maximum(lengths, 1e-3 * lengths.max() + 1e-300)
    gram = products[own[:, :, None], own[:, None]] * scales[:, :, None] * scales[:, None] + np.eye(width)
    scores = known.scores[own] * scales[:, :, None]

    @cache
    def fit(given: int | None) -> tuple[Floats, Floats]:
        """The energy that each hypothesis explains, and the log of its prior and Occam factor."""
        own_gram, own_scores, own_priors = gram, scores, priors
        if given is not None:
            cross = products[own[:, :, None], own[given]] * scales[:, :, None] * scales[given]
            through = cross @ np.linalg.inv(gram[given])
            own_gram, own_scores = gram - through @ cross.transpose(0, 2, 1), scores - through @ scores[given]
            own_priors = np.where(own[:, 0] == own[given, 0], -np.inf, priors)
        energies = np.sum(own_scores * np.linalg.solve(own_gram, own_scores), axis=(1, 2))
        return energies, own_priors - terms * np.linalg.slogdet(own_gram)[1] / 2

    def temperature(explained: float) -> float:
        """What the best fit leaves unexplained could as well have favoured a rival."""
        unexplained = np.clip(total - explained - known.noise, 0, MOST_UNEXPLAINED * max(explained, 0))
        return TEMPERATURE * (1 + float(unexplained) / UNEXPLAINED_SCALE)

    alone, weights = fit(None)
    single = shares_of(alone / temperature(alone.max()) + weights)
    pair = [int(np.argmax(single))] * 2
    if count < 2:
        return _Fit(pair[:1], single)
    for turn in (1, 0, 1):  # each line in turn, given the other
        energies, weights = fit(pair[1 - turn])
        pair[turn] = int(np.argmax(energies / 2 + weights))
    both = alone[pair[0]] + energies[pair[1]]
    gain = (both - alone.max()) / (2 * temperature(both) + SHAPE_ERROR * both)
    double = probability(gain + weights[pair[1]] + SECOND_LINE_LOG_ODDS)
    paired = sum(shares_of(energies / temperature(both) + weights) for energies, weights in map(fit, pair))
    return _Fit(pair if double > 0.5 else [int(np.argmax(single))], (1 - double) * single + double * paired)


def _alike(shifts: np.ndarray, chances: Floats) -> list[Indices]:
    """The stretches that move these meters alike, together. The likeliest come first, among and within the groups."""
    units = shifts / (np.linalg.norm(shifts, axis=1, keepdims=True) + 1e-300)
    same = (np.abs(units @ units.conj().T) > 1 - SAME_SHAPE) | np.eye(len(units), dtype=bool)
    left, groups = np.argsort(-chances, kind="stable"), []
    while len(left):
        groups.append(left[same[left[0], left]])
        left = left[~same[left[0], left]]
    return sorted(groups, key=lambda group: -chances[group].sum())
