"""A covariance from a history that may be shorter than the number of meters, and how far to trust it."""

import numpy as np

from edge_agent._types.frame import Floats

FOLDS = 10
VARIANCE_FLOOR = 1e-12  # of the largest; a constant meter or a bus without load has no variance of its own


def held_out_covariance(samples: Floats) -> tuple[Floats, float]:
    """The covariance of centred samples, one a row, and the number of samples that it is worth.

    A sample covariance understates its small variances, down to zero where samples are fewer than meters, and new
    healthy data would then look like a change. So the variance along each principal axis is measured on samples
    that did not choose the axis.
    """
    count, size = samples.shape
    basis = None
    if count < size:  # work within the samples' span, which is smaller
        basis, triangle = np.linalg.qr(samples.T)
        samples = triangle.T
    scatter, held_out = samples.T @ samples, []
    for fold in np.array_split(samples, FOLDS):
        axes = np.linalg.eigh(scatter - fold.T @ fold)[1][:, ::-1]
        held_out.append(fold @ axes)
    variances = np.square(np.vstack(held_out)).mean(axis=0)
    floor = VARIANCE_FLOOR * variances.max()
    rank = min(size, count - len(held_out[0]) - 1)
    # What falls outside the axes that the samples could choose is spread over all other directions.
    unseen = variances[rank:] = max(variances[rank:].sum() / max(size - rank, 1), floor)
    variances = np.maximum(variances, floor)
    # The last fold's axes, not those of all samples: the variances are true of axes from that much data.
    axes = axes[:, :rank] if basis is None else basis @ axes[:, :rank]
    covariance = (axes * (variances[:rank] - unseen)) @ axes.T
    covariance[np.diag_indices(size)] += unseen
    return covariance, _weight([fold / np.sqrt(variances) for fold in held_out], size)


def _weight(whitened_folds: list[Floats], size: int) -> float:
    """Whitened by an estimate of weight W, two new samples have a mean squared cosine of about 1 / size + 1 / W."""
    total, pairs = 0.0, 0
    for fold in whitened_folds:
        unit = fold / np.maximum(np.linalg.norm(fold, axis=1, keepdims=True), np.finfo(float).tiny)
        neighbours = np.einsum("ij,ij->i", unit[1:], unit[:-1])  # left out, since they share a reading's noise
        total += (np.square(unit.T @ unit).sum() - np.square(unit).sum()) / 2 - np.square(neighbours).sum()
        pairs += (len(unit) - 1) * (len(unit) - 2) // 2
    margin = 2 * np.sqrt(2 / pairs) / size  # two standard errors: too much trust raises false alarms
    return float(1 / (max(total / pairs - 1 / size, 0) + margin))
