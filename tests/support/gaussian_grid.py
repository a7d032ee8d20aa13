"""A linear meshed grid with independent Gaussian load increments: the paper's assumptions, exactly."""

import numpy as np

from edge_agent._paper.gaussian import Gaussian


class GaussianGrid:
    """A ring with random chords, supplied at bus 0. Any one line can go out without cutting a bus off."""

    def __init__(self, size, seed=0, phasors=False):
        rng = np.random.default_rng(seed)
        ring = {tuple(sorted((i, (i + 1) % size))) for i in range(size)}
        chords = {tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(size // 4)}
        self.lines = sorted(ring | chords)
        self.meters = tuple(f"m{i}" for i in range(size))
        self.phasors = phasors
        self._admittances = rng.uniform(0.5, 2, len(self.lines))
        if phasors:
            self._admittances = self._admittances * np.exp(-1j * rng.uniform(0.2, 1.2, len(self.lines)))

    def impedance(self, out=None):
        y = np.zeros((len(self.meters),) * 2, self._admittances.dtype)
        y[0, 0] = 10
        for line, admittance in zip(self.lines, self._admittances, strict=True):
            if line != out:
                y[np.ix_(line, line)] += admittance * np.array([[1, -1], [-1, 1]])
        return 1e-2 * np.linalg.inv(y)

    def gaussian(self, out=None):
        z = self.impedance(out)
        if self.phasors:
            z = np.block([[z.real, -z.imag], [z.imag, z.real]])
        return Gaussian.from_moments(np.zeros(len(z)), z @ z.T, phasors=self.phasors)

    def readings(self, rng, healthy, broken=0, out=None):
        """`healthy` rows and then `broken` rows. Only the increments' covariance changes: there is no jump."""
        currents = rng.standard_normal((healthy + broken, len(self.meters)))
        if self.phasors:
            currents = currents + 1j * rng.standard_normal(currents.shape)
        increments = [currents[:healthy] @ self.impedance(), currents[healthy:] @ self.impedance(out)]
        return 230 + np.cumsum(np.vstack(increments), axis=0)
