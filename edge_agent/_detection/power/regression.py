"""The levels given the loads: a Cholesky conditional of their joint scatter.

Each meter is regressed on its own load, on its neighbours', and on a few sums that stand for all others. By
reciprocity, the loads that move one of the feeder's modes are weighted as that mode moves the meters, so the modes
give those sums. The feeder's mean level is conditioned on too, and then not used: that keeps the supply's wander out
of the coefficients. The work is linear in the meters.
"""

from dataclasses import replace

import numpy as np

from edge_agent._core.drops import load_factors
from edge_agent._types.frame import Floats, Indices

from ..normal.covariance import upper_factor
from ..normal.response import Response

CHUNK_METERS = 64  # bounds the memory
RIDGE, OWN_RIDGE = 10.0, 0.1  # frames of a typical load that say a coefficient is nothing. An idle load may wake


def begin_response(
    levels: np.ndarray, powers: np.ndarray, usual: Floats, factors: Floats, around: Indices, modes: Floats
) -> tuple[Response, np.ndarray]:
    """One with no coefficients yet, and its loads. A load whose meter has no level is taken as usual.

    `powers` are frames by loads, and `around` lists each meter's neighbours, which may repeat.
    """
    meters, quantities = len(usual), len(factors) // len(usual)
    loads = powers * factors.astype(np.float32)
    loads.reshape(len(loads), quantities, meters)[:] *= load_factors(levels, usual)[:, None]
    known = np.isfinite(loads)
    counts = np.maximum(known.sum(axis=0), 1)
    np.copyto(loads, 0, where=~known)
    means = loads.sum(axis=0, dtype=float) / counts
    loads -= known * means.astype(np.float32)
    spreads = np.sqrt(np.einsum("ij,ij->j", loads, loads, dtype=float) / counts)
    neighbours = np.column_stack([np.arange(meters), around])
    neighbours = np.hstack([neighbours + meters * quantity for quantity in range(quantities)])
    sums = np.kron(np.eye(quantities), np.linalg.qr(modes.T)[0].T) * (spreads > 0)
    nothing = np.zeros((len(sums), meters), np.float32)
    response = Response(
        usual,
        factors,
        means,
        spreads,
        np.array([loads.min(axis=0), loads.max(axis=0)], float),
        neighbours,
        np.zeros(neighbours.shape),
        sums.astype("f4"),
        nothing,
    )
    return response, loads


def regress(response: Response, loads: np.ndarray, x: np.ndarray, phase_masks: np.ndarray) -> Response:
    """`x` are the levels, complete. Both are frames by columns, less their means."""
    neighbours, frames = response.neighbours, len(x)
    supply = phase_means(x, phase_masks)
    common = np.hstack([loads @ response.sums.T, supply, np.ones((frames, 1))])
    x = x - supply @ phase_masks.astype(np.float32)
    typical = float(np.median(response.spreads_kw[response.spreads_kw > 0]) ** 2)
    ridge = np.append(np.full(len(response.sums), typical), np.full(len(phase_masks) + 1, 1e-12))
    unfactor = np.linalg.inv(np.triu(upper_factor(common.T @ common + np.diag(ridge))))
    basis = (common @ unfactor).astype(np.float32)
    # The rows of the joint factor that belong to the common part. What it leaves is each meter's own small problem.
    of_loads, of_levels = basis.T @ loads, basis.T @ x
    left_loads, left_levels = (loads - basis @ of_loads).T.copy(), (x - basis @ of_levels).T.copy()
    is_first = ~np.tril(neighbours[:, :, None] == neighbours[:, None], -1).any(axis=2)
    is_own = neighbours[0] % len(neighbours) == 0
    local, ridge = np.zeros(neighbours.shape), np.diag(typical * np.where(is_own & is_first[0], OWN_RIDGE, RIDGE))
    for first in range(0, len(local), CHUNK_METERS):
        rows = slice(first, first + CHUNK_METERS)
        design = left_loads[neighbours[rows]] * is_first[rows, :, None]
        scatter = design @ design.transpose(0, 2, 1) + ridge
        local[rows] = np.linalg.solve(scatter, design @ left_levels[rows].reshape(-1, frames, 1))[..., 0]
    shared = unfactor @ (of_levels - np.einsum("kij,ij->ki", of_loads[:, neighbours], local))
    return replace(response, local=local, shared=shared[: len(response.sums)].astype(np.float32))


def phase_means(x: np.ndarray, phase_masks: np.ndarray) -> np.ndarray:
    return np.asarray(x @ (phase_masks.T / phase_masks.sum(axis=1)).astype(np.float32))


def mains_of(response: Response) -> Response:
    """Without each meter's own service."""
    return replace(response, local=response.local + response.unshared())


def leaving(response: Response, share: float) -> Response:
    """One that leaves this share of the drops along the mains in the levels."""
    local = response.local - share * mains_of(response).local
    return replace(response, local=local, shared=np.float32(1 - share) * response.shared)


def flattery(response: Response, frames: int) -> float:
    """How much larger the errors are on new frames than on those that were fitted."""
    used = len(response.sums) + np.count_nonzero(response.local) / len(response.local) + 2
    return float(np.sqrt((frames + used) / (frames - used)))
