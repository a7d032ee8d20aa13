"""Names the line, given a line list.

Each line's outage spans a small subspace of shifts: for every phase, a current at the usual power factor and one in
quadrature. A line's likelihood is that of the learned shift lying in its subspace.
"""

import os
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, softmax

from ..baseline import Baseline
from ..frame import Floats, Indices
from ..network import Network, Responses
from ..shift import Shift

T=lambda n,d: float(os.environ.get(n,d))
QUADRATURE = T('QUAD',0.3)  # the spread of a current's angle, in radians
IMPEDANCE_ERROR = T('ZERR',0.15)  # the spread of a listed impedance about the true one
SECOND_LINE_LOG_ODDS = -2.0
MISMATCH_LOG_RATIO = -5.0  # of a meter on the wrong side of a cut
MIN_FIT = 0.5


def locate_shift(baseline: Baseline, shift: Shift, responses: Responses, phases: Sequence[Indices]) -> dict[int, float]:
    """Each line's probability, or nothing if no line explains the shift."""
    masks = np.array([np.isin(np.arange(len(baseline.noise)), phase) for phase in phases])
    parts = np.stack([responses.shifts.real, QUADRATURE * responses.shifts.imag], axis=1)
    spans = (parts[:, :, None] * masks).reshape(len(parts), -1, masks.shape[1])
    data = np.sqrt(shift.frames) * shift.directions

    # A first fit says where the current went, and so where wrong impedances would bend the shift.
    chosen, _, _, _ = _search(baseline.whiten(data), baseline.whiten(spans))
    bends = _bends(baseline, data, spans, responses, masks, chosen)
    if len(bends):
        baseline = baseline.widened(bends / 10)
    white = baseline.whiten(data)
    _, chances, explained, _ = _search(white, baseline.whiten(spans))
    if explained < MIN_FIT * (np.sum(white**2) - white.size):
        return {}
    return dict(zip(responses.lines.tolist(), chances.tolist(), strict=True))


def _bends(baseline: Baseline, data: Floats, spans: Floats, responses: Responses, masks: np.ndarray, chosen: list[int]) -> Floats:
    design = baseline.whiten(np.vstack([spans[line, : len(masks)] for line in chosen]))
    sizes = np.linalg.lstsq(design.T, baseline.whiten(data).T, rcond=1e-3)[0]
    sizes = np.sqrt(np.sum(sizes**2, axis=1).reshape(len(chosen), -1).mean(axis=1))
    drops = responses.ends[chosen] * sizes[:, None]
    drops[:, chosen] = 0
    drops = np.sqrt(np.sum(drops**2, axis=0))
    drops[chosen] = np.sort(drops)[-min(3, len(drops))]
    most = np.argsort(-drops)[:40]
    bends = IMPEDANCE_ERROR * drops[most, None] * responses.shifts.real[most]
    return np.vstack([bends * mask for mask in masks])


def _search(data: Floats, spans: Floats) -> tuple[list[int], Floats, float, float]:
    """The best line or two, every line's probability, and the energy that the best explain."""
    total = float(np.sum(data**2))
    lengths = np.sqrt(np.sum(spans**2, axis=(1, 2), keepdims=True))
    # Every line could give a shift of the size seen, unless the meters can hardly see it at all.
    spans = spans * np.sqrt(total / len(data)) / np.maximum(lengths, 1e-3 * lengths.max())
    alone, costs = _fit(data, spans, None)
    first = int(np.argmax(alone - costs))
    second = first
    for _ in range(2):
        first = second if second != first else first
        with_first, costs_first = _fit(data, spans, first)
        second = int(np.argmax(with_first - costs_first))
        with_second, costs_second = _fit(data, spans, second)
        first = second = int(np.argmax(with_second - costs_second)); 
    with_first, costs_first = _fit(data, spans, first)
    second = int(np.argmax(with_first - costs_first))
    with_second, costs_second = _fit(data, spans, second)
    both = alone[first] + with_first[second]

    def temperature(explained: float) -> float:
        """What the best fit leaves unexplained could as well have favoured a rival."""
        return T('TEMP',2.0) * (1 + max(total - explained - data.size, 0) / T('TD',20))

    def log_ratios(energies: Floats, costs: Floats, explained: float) -> Floats:
        return (energies / temperature(explained) - costs) / 2

    single = softmax(log_ratios(alone, costs, alone.max()))
    gain = (both - alone.max()) / (temperature(both) + T('G2',0.002) * total) - costs_first[second]
    double = float(expit(gain / 2 + SECOND_LINE_LOG_ODDS - np.log(len(spans))))
    paired = softmax(log_ratios(with_first, costs_first, both)) + softmax(log_ratios(with_second, costs_second, both))
    chances = np.minimum((1 - double) * single + double * paired, 1)
    if double > 0.5:
        return [first, second], chances, both, double
    return [int(np.argmax(single))], chances, float(alone.max()), double


def _fit(data: Floats, spans: Floats, given: int | None) -> tuple[Floats, Floats]:
    """Twice the log likelihood ratio of each line is the first result less the second."""
    gram = spans @ spans.transpose(0, 2, 1) + np.eye(spans.shape[1])
    scores = spans @ data.T
    if given is not None:
        cross = spans @ spans[given].T
        through = cross @ np.linalg.inv(gram[given])
        gram, scores = gram - through @ cross.transpose(0, 2, 1), scores - through @ scores[given]
    energies = np.sum(scores * np.linalg.solve(gram, scores), axis=(1, 2))
    costs = len(data) * np.linalg.slogdet(gram)[1]
    if given is not None:
        costs[given] = 1e9
    return energies, costs


def locate_cut(network: Network, lost: Indices, live: Indices) -> dict[int, float]:
    """`lost` and `live` are the buses of the meters without and with supply."""
    chances: dict[int, float] = {}
    lost, wrongly_live = lost[lost >= 0], network.count_fed(live)
    while len(lost):
        fits = np.where(network.radial, network.count_fed(lost) - wrongly_live, 0)
        if fits.max() <= 0:
            break
        shares = softmax(-MISMATCH_LOG_RATIO * fits)
        chances |= {int(line): float(shares[line]) for line in np.flatnonzero(shares > 0.005)}
        lost = lost[~network.feeds(int(np.argmax(fits)), lost)]
    return chances if len(lost) == 0 or chances and len(lost) < 2 else _border(network, lost, live) | chances


def _border(network: Network, lost: Indices, live: Indices) -> dict[int, float]:
    """A section inside a loop is dead only if every line into it is open."""
    nearest = network.nearest(np.concatenate([lost, live]))
    dead, metered = np.isin(nearest, lost), nearest == np.arange(len(nearest))
    lines = np.flatnonzero(dead[network.one] != dead[network.other])
    sure = metered[network.one] & metered[network.other]
    return {int(line): 0.9 if sure[line] else 0.5 for line in lines}
