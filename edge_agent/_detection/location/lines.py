"""Names the line, given a line list.

Each line's outage spans a small subspace of shifts: for every phase, a current at the usual power factor and one in
quadrature. A line's likelihood is that of the learned shift lying in its subspace, give or take the errors that wrong
impedances would make.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._types.frame import Floats, Indices

from ..baseline import Baseline
from ..network import Network, Responses
from ..shift import Shift

QUADRATURE = 0.3  # the spread of a current's angle, in radians
IMPEDANCE_ERROR = 0.12  # the spread of a listed impedance about the true one
BENT_LINES = 32
RIVALS = 16
SHAPE_ERROR = 0.001  # the share of a shift that even the right line's subspace misses
SECOND_LINE_LOG_ODDS = -2.0
MISMATCH_LOG_RATIO = -5.0  # of a meter on the wrong side of a cut
MIN_FIT = 0.8  # the share of a shift that the best lines must explain


@dataclass(frozen=True)
class _Fit:
    lines: list[int]  # the best one or two
    chances: Floats  # of every line
    share: float  # of the shift that they explain
    rivals: Indices  # the lines that come nearest, alone or as a second


def locate_shift(
    baseline: Baseline, shift: Shift, network: Network, responses: Responses, phases: np.ndarray
) -> dict[int, float]:
    """Each line's probability, or nothing if no line explains the shift. `phases` has a mask in each row."""
    parts = np.stack([responses.shifts.real, QUADRATURE * responses.shifts.imag], axis=1)
    spans = (parts[:, :, None] * phases).reshape(len(parts), -1, phases.shape[1])
    data, priors = np.sqrt(shift.frames) * shift.directions, network.log_priors[responses.lines]
    priors = priors - np.log(len(priors))

    # A first fit says where the current went, and so where wrong impedances would bend the shift.
    white = baseline.whiten(spans.reshape(-1, phases.shape[1])).reshape(spans.shape)
    first = _search(baseline.whiten(data), white, priors)
    design = white[first.lines, : len(phases)].reshape(-1, phases.shape[1])
    sizes = np.linalg.lstsq(design.T, baseline.whiten(data).T, rcond=1e-3)[0].reshape(len(first.lines), len(phases), -1)
    drops = responses.drops[first.lines] * np.sqrt(np.mean(np.sum(sizes**2, axis=2), axis=1))[:, None]
    drops[:, first.lines] = 0
    drops = np.linalg.norm(drops, axis=0)
    drops[first.lines] = np.sort(drops)[-min(3, len(drops))]  # as for its neighbours, so that none is favoured
    bent = np.argsort(-drops)[:BENT_LINES]
    bends = IMPEDANCE_ERROR * drops[bent, None, None] * spans[bent, : len(phases)]
    baseline = baseline.widened(bends.reshape(-1, phases.shape[1]), gain=1)

    spans = spans[first.rivals]
    white = baseline.whiten(spans.reshape(-1, phases.shape[1])).reshape(spans.shape)
    final = _search(baseline.whiten(data), white, priors[first.rivals])
    if max(first.share, final.share) < MIN_FIT:
        return {}
    return dict(zip(responses.lines[first.rivals].tolist(), final.chances.tolist(), strict=True))


def _search(data: Floats, spans: Floats, priors: Floats) -> _Fit:
    total = float(np.sum(data**2))
    lengths = np.sqrt(np.einsum("ijk,ijk->i", spans, spans))[:, None, None]
    # Any line could give a shift of the size seen, unless the meters can hardly see it at all.
    spans = spans * (np.sqrt(total / len(data)) / np.maximum(lengths, 1e-3 * lengths.max() + 1e-300))
    rows, gram = spans.reshape(-1, spans.shape[2]), spans @ spans.transpose(0, 2, 1) + np.eye(spans.shape[1])
    scores = (rows @ data.T).reshape(*spans.shape[:2], -1)

    @cache
    def fit(given: int | None) -> tuple[Floats, Floats]:
        """The energy that each line explains, and the log of its prior and Occam factor."""
        own_gram, own_scores, own_priors = gram, scores, priors
        if given is not None:
            cross = (rows @ spans[given].T).reshape(gram.shape)
            through = cross @ np.linalg.inv(gram[given])
            own_gram, own_scores = gram - through @ cross.transpose(0, 2, 1), scores - through @ scores[given]
            own_priors = np.where(np.arange(len(priors)) == given, -np.inf, priors)
        energies = np.sum(own_scores * np.linalg.solve(own_gram, own_scores), axis=(1, 2))
        return energies, own_priors - len(data) * np.linalg.slogdet(own_gram)[1] / 2

    def temperature(explained: float) -> float:
        """What the best fit leaves unexplained could as well have favoured a rival."""
        return 4 * (1 + max(total - explained - data.size, 0) / 20)

    alone, weights = fit(None)
    single = _shares(alone / temperature(alone.max()) + weights)
    best = _Fit([int(np.argmax(single))], single, alone.max() / max(total - data.size, 1e-9), np.arange(1))
    if len(spans) < 2:
        return best
    pair = [best.lines[0]] * 2
    for turn in (1, 0, 1):  # each line in turn, given the other
        energies, weights = fit(pair[1 - turn])
        pair[turn] = int(np.argmax(energies / 2 + weights))
    both = alone[pair[0]] + energies[pair[1]]
    gain = (both - alone.max()) / (temperature(both) + SHAPE_ERROR * total)
    double = probability(gain + weights[pair[1]] + SECOND_LINE_LOG_ODDS)
    paired = sum(_shares(energies / temperature(both) + weights) for energies, weights in map(fit, pair))
    chances = np.minimum((1 - double) * single + double * paired, 1)
    rivals = np.union1d(pair, [np.argsort(-fit(given)[0])[:RIVALS] for given in (None, *pair)])
    if double < 0.5:
        return _Fit(best.lines, chances, best.share, rivals)
    return _Fit(pair, chances, both / max(total - data.size, 1e-9), rivals)


def _shares(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def locate_cut(network: Network, lost: Indices, live: Indices) -> dict[int, float]:
    """`lost` and `live` are the buses of the meters without and with supply."""
    chances: dict[int, float] = {}
    left, wrongly_live = lost[lost >= 0], network.count_fed(live)
    while len(left):
        fits = np.where(network.radial, network.count_fed(left) - wrongly_live, 0)
        if fits.max() <= 0:
            break
        each = _shares(network.log_priors - MISMATCH_LOG_RATIO * fits)
        chances |= {int(line): float(each[line]) for line in np.flatnonzero(each > 0.005)}
        left = left[~network.feeds(int(np.argmax(fits)), left)]
    return chances if len(left) < 2 and chances else _border(network, lost, live)


def _border(network: Network, lost: Indices, live: Indices) -> dict[int, float]:
    """A section inside a loop is dead only if every line into it is open."""
    nearest = network.nearest(np.concatenate([lost, live]))
    dead, metered = np.isin(nearest, lost), nearest == np.arange(len(nearest))
    lines = np.flatnonzero(dead[network.one] != dead[network.other])
    sure = metered[network.one] & metered[network.other]
    return {int(line): 0.9 if sure[line] else 0.5 for line in lines}
