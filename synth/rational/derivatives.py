"""Fitting to frequency derivatives as well as values.

A function is held as its Taylor coefficients H⁽ᵗ⁾ hᵗ / t! at each sample, laid out as (t, sample, …). In
that form Leibniz's rule is a convolution, and the step h gives all orders a like size.
"""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.rational.vector_fitting import VectorFitter


@dataclass(frozen=True, eq=False)
class DerivativeFitter(VectorFitter):
    """Vector fitting whose rows are `layers` blocks of Taylor coefficients, each at the same points.

    `s` lists the points once for each block. The polynomial is a constant.
    """

    layers: int = 1
    step: float = 1.0

    def products(self, data: Array, terms: Array) -> Array:
        """The Taylor coefficients of each response times each term."""
        left, right = np.split(data, self.layers), np.split(terms, self.layers)
        product = super().products
        return np.concatenate(
            [
                np.sum([product(left[t - m], right[m]) for m in range(t + 1)], axis=0)
                for t in range(self.layers)
            ]
        )

    def _fractions(self, s: Array, poles: Array) -> Array:
        return super()._fractions(s, poles) * (self.step / (poles - s[:, None])) ** self._layer

    def _slopes(self, poles: Array) -> Array:
        return super()._slopes(poles) * (self._layer + 1)

    def _powers(self, s: Array, degree: int) -> Array:
        return super()._powers(s, degree) * (self._layer == 0)

    @property
    def _layer(self) -> Array:
        return np.repeat(np.arange(self.layers), len(self.s) // self.layers)[:, None]
