"""Conditional correlations against LAPACK's dpotri, and each kernel's variants against NumPy and SciPy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, cholesky, lapack
from timing import best_seconds, duration

from edge_agent._core import kernels
from edge_agent._core.conditional import conditional_correlations

Call = Callable[[], object]
rng = np.random.default_rng(0)


def covariance(size: int) -> np.ndarray:
    samples = rng.standard_normal((2 * size, size))
    return samples.T @ samples


def factor(size: int) -> np.ndarray:
    return np.ascontiguousarray(cholesky(covariance(size)))


def correlations() -> None:
    print("Conditional correlations of all pairs (target: within 1.5x of dpotri)")
    for size in (200, 1000):
        r = factor(size)
        best = best_seconds(
            {"ours": partial(conditional_correlations, r), "dpotri": partial(lapack.dpotri, r.T, lower=True)}
        )
        ours, theirs = best["ours"], best["dpotri"]
        print(f"  {size:5} meters: {duration(ours)}, dpotri {duration(theirs)}, ratio {ours / theirs:.2f}")


def cases() -> dict[str, tuple[Call, Call]]:
    """Each kernel's call and the library's. Whatever works in place gets a copy, on both sides."""
    x, out = rng.uniform(0.1, 20, 1000), np.empty(1000)
    a, v = kernels.padded(rng.standard_normal((400, 200))), rng.standard_normal(200)
    frames, y = kernels.padded(rng.standard_normal((12, 200))), np.empty((12, 400), np.float32)
    r, small = factor(200), covariance(64)
    growing = r.copy()
    return {
        "products 400 x 200": (partial(kernels.products_f32, a, frames[:1], y[:1]), partial(np.dot, a, frames[0])),
        "the same, 12 frames": (partial(kernels.products_f32, a, frames, y), partial(np.dot, frames, a.T)),
        "log 1000": (lambda: kernels.log(x, out), lambda: np.log(x, out)),
        "cholesky 64": (lambda: kernels.cholesky(small.copy()), lambda: lapack.dpotrf(small.T, lower=True)),
        "solve 200 (dtrsv)": (lambda: kernels.solve(r, v.copy()), lambda: blas.dtrsv(r.T, v, lower=True)),
        "update 200 (refactor)": (lambda: kernels.cholesky_update(growing, v.copy()), partial(cholesky, r.T @ r)),
    }


def variants() -> None:
    print("\nKernels, called from Python".ljust(25), *(f"{name:>10}" for name in (*kernels.variants(), "library")))
    for title, (ours, library) in cases().items():
        seconds = []
        for variant in kernels.variants():
            kernels.use(variant)
            best = best_seconds({"ours": ours, "library": library}, rounds=5, round_s=0.01)
            seconds.append(best["ours"])
        print(f"  {title:25}", *(f"{duration(each):>10}" for each in (*seconds, best["library"])))


if __name__ == "__main__":
    correlations()
    variants()
