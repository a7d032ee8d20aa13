"""The default detector's step on one zone, written in NumPy: the rival in benchmarks and the oracle in tests.

It follows csrc/bank.c for frames in which no reading needs screening out. Missing readings are marginalised by
solving for them, not by elimination.
"""

import math

import numpy as np

from edge_agent._detection.signatures import LINK, joined
from edge_agent._detection.zone import Zone
from edge_agent._types.frame import Floats

TINY_BELIEF = 1e-200


class NumpyStep:
    def __init__(self, zone: Zone, usual: Floats) -> None:
        self.tuning, state = zone.tuning, zone.state
        self.meters, self.noise, self.gains = len(zone.members), zone.baseline.noise, zone.guarded.gains
        self.shapes = np.ascontiguousarray(zone.shapes[:, : self.meters])
        self.links = {
            name: zone.links[name].astype(float if "weight" in name else np.intp) for name in LINK.names or ()
        }
        shapes = self.shapes.T.astype(float)
        signatures = np.hstack([np.eye(self.meters), joined(self.links, shapes), shapes]).T
        self.weighted = signatures - signatures @ self.gains.T @ self.gains
        self.norms = np.einsum("ij,ij->i", signatures, self.weighted)
        self.mean, self.floor, self.drift = state.mean.copy(), usual + math.log(0.8), np.zeros(self.meters)
        self.beliefs, self.sizes, self.ages = state.beliefs[:-2].copy(), state.sizes.copy(), state.ages[:-1].copy()
        self.rough, self.healthy = state.beliefs[-2:]

        # All families in one vector, so that each operation is one call.
        counts = [family["count"] for family in zone.families]
        self.own = np.concatenate([family["first"] + np.arange(family["count"]) for family in zone.families])
        self.of = {key: np.repeat([float(family[key]) for family in zone.families], counts) for key in zone.families[0]}
        self.stay = (1 - self.of["exit"]) * 2 / (math.pi * math.sqrt(3))
        self.averaging = 1.0 * (self.of["gain"] < 0.5)
        self.price = np.exp(-self.of["cost"])
        self.staying = 1 - self.tuning["rough_entry"] - self.of["entry"].sum()

    def step(self, volts: Floats) -> float:
        """Returns the log odds of an outage."""
        levels = np.log(volts)
        missing = ~(levels >= self.floor)
        x = (levels - self.mean) / self.noise
        norms, gone = self.norms, np.flatnonzero(missing)
        if len(gone):
            x[gone] = 0
            columns = self.weighted[:, gone]
            through = np.linalg.solve(columns[gone], columns.T)
            x[gone] = -through[:, : self.meters] @ x
            norms = norms - np.einsum("ij,ji->i", columns, through)
            norms = np.where(norms > 1e-4, norms, np.inf)
        residuals = x - (self.gains @ x) @ self.gains
        scores = self.shapes @ residuals.astype(np.float32)
        y = np.concatenate([residuals, joined(self.links, scores), scores]) / np.sqrt(norms)
        best = float(np.max(y * y))
        log_odds = self._advance(y[self.own], float(x @ residuals), best, self.meters - len(gone))

        self.drift += 0.1 * (np.clip(self.noise * residuals / norms[: self.meters], -0.01, 0.01) - self.drift)
        if log_odds < 0 and best < self.tuning["off_energy"]:
            self.mean += self.tuning["tracking"] * self.noise * residuals
        return log_odds

    def _advance(self, y: Floats, total: float, best: float, freedom: int) -> float:
        tuning, of = self.tuning, self.of
        base, dof = tuning["misfit"], tuning["tail_dof"]
        noise = base * max((dof + (total - best) / base) / (dof + freedom), 1)
        left = max(freedom - 1, 1)
        rest = max((total - best) / base, left)
        spread = min(rest, left + best / base) / left
        exact = left + (dof + left) * math.log((dof + rest) / (dof + left))
        roughly = (exact - left * math.log(spread) - rest / spread - math.log1p(best / base)) / 2
        roughly -= math.log(len(self.norms)) + tuning["rough_cost"]
        top = best / (2 * noise) + max(roughly, 0)

        healthy = self.healthy + of["exit"] @ self.beliefs
        squares, first = y * y, tuning["first_size"] ** 2 + noise
        gain = np.maximum(of["gain"], self.averaging / (self.ages + 1))
        variance = 0.7 * noise * (1 + gain) + of["unrest"] + (of["wander"] * self.sizes) ** 2
        tail = variance + (y - of["memory"] * self.sizes) ** 2 / 3
        old = self.beliefs * self.stay * variance * np.sqrt(variance) / (tail * tail)
        both = old + (healthy * of["entry"] + TINY_BELIEF) * (math.sqrt(first) / math.pi) / (first + squares)
        share, beliefs = old / both, both * self.price * math.sqrt(2 * math.pi * noise)
        sizes = y + share * (1 - gain) * (self.sizes - y)
        if freedom < self.meters:
            unseen = y == 0
            beliefs[unseen] = (self.beliefs * (1 - of["exit"]))[unseen]
            sizes[unseen], share[unseen] = self.sizes[unseen], 1
        beliefs *= np.exp(np.minimum(squares, of["most"]) / (2 * noise) - top)
        self.sizes, self.ages = sizes, 1 + share * self.ages

        rough = (self.rough + healthy * tuning["rough_entry"]) * math.exp(min(roughly, 0))
        healthy *= self.staying * math.exp(-top)
        out, fine = of["outage"] @ beliefs + rough, (1 - of["outage"]) @ beliefs + healthy
        self.beliefs = beliefs / (out + fine) + TINY_BELIEF
        self.rough, self.healthy = rough / (out + fine) + TINY_BELIEF, healthy / (out + fine) + TINY_BELIEF
        return math.log((out / (out + fine) + TINY_BELIEF) / (fine / (out + fine) + TINY_BELIEF))
