"""A filter's chain matrix from its reflection at its transmission zeros, where nothing behind it shows.

This is section 5 of the paper on de-embedding microwave multiplexers by Lefteriu, Olivi, Seyfert and Oldoni.
It works in x = 1/s, which brings the zeros at infinity to x = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from synth.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Conditions:
    """The value and 2m − 1 derivatives of H(x) = S22(1/x) at each point of multiplicity m.

    `points` is the paper's M, with a Jordan block for each point and its ones below the diagonal. `leads`
    is u, which marks the start of each block; `values` is v, the first m Taylor coefficients at each point;
    `loewner` is L, for which L Mᵀ − M L = u vᵀ − v uᵀ, and whose diagonal blocks are Hankel matrices.
    """

    points: Array
    leads: Array
    values: Array
    loewner: Array

    @classmethod
    def of(
        cls, poles: Array, residues: Array, constant: complex, zeros: Sequence[tuple[complex, int]]
    ) -> "Conditions":
        """The conditions on constant + Σ residues/(s − poles), at zeros given as (s, multiplicity).

        In x that function is d + Σ r/(x − a). With y = (M − a)⁻¹ u for each pole, v = d u + Σ r y and
        L = −Σ r y yᵀ, which holds every derivative and divided difference at once.
        """
        blocks = [(0 if np.isinf(s) else 1 / s) * np.eye(m) + np.eye(m, k=-1) for s, m in zeros]
        points, leads = block_diag(*blocks), np.concatenate([np.eye(m)[0] for _, m in zeros])
        weights, direct = -residues / poles**2, constant - np.sum(residues / poles)
        images = np.linalg.solve(points - np.eye(len(leads)) / poles[:, None, None], leads)
        return cls(points, leads, direct * leads + weights @ images, -(images.T * weights) @ images)

    def chain(self, s: Array) -> Array:
        """Θ(1/s) = I + [v u]ᵀ (I/s − Mᵀ)⁻¹ L⁻¹ [u −v]: the chain matrix, but for a constant factor."""
        outputs, inputs = self._ends()
        points = s[:, None, None]
        return np.eye(2) + points * outputs @ np.linalg.solve(
            np.eye(len(inputs)) - points * self.points.T, inputs
        )

    def poles(self) -> Array:
        """The poles, in s, of the filter whose chain matrix is Θ itself: the zeros of Θ₂₂."""
        outputs, inputs = self._ends()
        return 1 / np.linalg.eigvals(self.points.T - np.outer(inputs[:, 1], outputs[1]))

    def _ends(self) -> tuple[Array, Array]:
        inputs = np.linalg.solve(self.loewner, np.column_stack([self.leads, -self.values]))
        return np.array([self.values, self.leads]), inputs
