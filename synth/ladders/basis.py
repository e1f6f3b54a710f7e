"""A basis for K in which the linear programme is well scaled, however deep the stop bands are."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.ladders.levels import Levels
from synth.ladders.spectrum import TINY, Spectrum, fraction_zeros

_TOUCH = 1e-7  # A minimum of K this near zero, on the scale of its row, is a reflection zero.


@dataclass(frozen=True, eq=False)
class Basis:
    """K(x) = Π (x − node) · Σ value · weight/(x − node), the barycentric form of Lagrange's interpolant.

    Each unknown value is K at its node over the ceiling there, so it lies between 0 and 1. Where the
    terminations fix K(0), the first node is 0 and its value is 1.
    """

    nodes: Array
    log_weights: Array
    signs: Array

    @classmethod
    def on(cls, levels: Levels, candidates: Array, order: int) -> "Basis":
        """Leja's nodes among `candidates` in the pass bands: each is where the basis is worst so far."""
        ceilings = levels.ceiling(candidates)
        nodes, units = ([], []) if levels.mismatch is None else ([0.0], [levels.mismatch])
        while len(nodes) <= order:
            growth = _log_distances(candidates, np.array(nodes)).sum(axis=1) - np.log(ceilings)
            nodes.append(candidates[growth.argmax()])
            units.append(ceilings[growth.argmax()])
        gaps = np.subtract.outer(nodes, nodes) + np.eye(len(nodes))
        with np.errstate(divide="ignore"):
            log_weights = np.log(units) - np.log(abs(gaps)).sum(axis=1)
        return cls(np.array(nodes), log_weights, np.sign(gaps).prod(axis=1))

    def rows(self, x: Array) -> tuple[Array, Array]:
        """K(x) = exp(log_size) · (row @ values), as rows whose largest entry is ±1, and their log sizes."""
        distances, sides = _log_distances(x, self.nodes), np.where(x[:, None] < self.nodes, -1.0, 1.0)
        logs = self.log_weights - distances
        largest = logs.max(axis=1, keepdims=True)
        rows = np.exp(logs - largest) * self.signs * sides * sides.prod(axis=1, keepdims=True)
        return rows, largest[:, 0] + distances.sum(axis=1)

    def roots(self, values: Array) -> Array:
        """The roots of K."""
        used = np.isfinite(self.log_weights)
        return np.r_[self.nodes[~used], fraction_zeros(self.nodes[used], self._residues(values)[used])]

    def factored(self, values: Array) -> Spectrum:
        """K by its roots, made exactly double where it touches zero within the solver's tolerance.

        A pair that is split by the square root of that tolerance would move the elements by as much.
        """
        roots = self.roots(values)
        nearest = np.maximum(roots.real, 0)
        touching = (abs(self.rows(nearest)[0] @ values) < _TOUCH) & (roots.real > 0)
        touching |= (roots.imag == 0) & (roots.real > 0)
        on_axis, others = np.sort(roots[touching].real), roots[~touching]
        single, pairs = np.zeros(len(on_axis) % 2), on_axis[len(on_axis) % 2 :].reshape(-1, 2)
        at_origin = abs(others) < _TOUCH * self.nodes[self.nodes > 0].min()
        log_gain = self.log_weights.max() + np.log(max(self._residues(values).sum(), TINY))
        return Spectrum(
            float(log_gain), np.r_[single, pairs.mean(axis=1).repeat(2), np.where(at_origin, 0, others)]
        )

    def _residues(self, values: Array) -> Array:
        return values * self.signs * np.exp(self.log_weights - self.log_weights.max())


def _log_distances(x: Array, nodes: Array) -> Array:
    return np.log(np.maximum(abs(x[:, None] - nodes), TINY))
