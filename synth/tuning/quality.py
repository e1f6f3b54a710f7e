"""How good a response is beside its target's: return loss in the pass band, and rejection outside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.data.arrays import Array, decibels

POINTS_PER_RIPPLE = 16  # Finds the top of a ripple to 0.04 dB.
_SKIRT = np.cosh(np.linspace(0.05, np.arccosh(3), 30))  # |Ω| at which rejection is compared.
_DEEPEST_DB = -70  # Rejection beyond this is set by leakage, and not by the screws.


def ripple_grid(order: int, points_per_ripple: int = POINTS_PER_RIPPLE) -> Array:
    """Ω from −1 to 1, crowded at the edges as a Chebyshev filter's ripples are."""
    return -np.cos(np.linspace(0, np.pi, points_per_ripple * order + 1))


def damping(matrix: CouplingMatrix) -> Array:
    """Each resonator's loss in normalised units, f0/(bw Qu)."""
    return 1 / (matrix.band.fractional * matrix.unloaded_q)


def magnitudes(values: Array, like: CouplingMatrix, lowpass: Array) -> tuple[Array, Array]:
    """The larger of |S11| and |S22|, and |S21|, of a matrix with the losses and slopes of `like`."""
    fields = NodeVoltages(values, damping(like), lowpass, like.slope)
    reflection = np.maximum(abs(fields.scattering(0, 0)), abs(fields.scattering(1, 1)))
    return reflection, abs(fields.scattering(1, 0))


def matched_band(matrix: CouplingMatrix) -> tuple[float, float]:
    """The part of −1 ≤ Ω ≤ 1 in which the reflection stays below its highest ripple.

    For a design that is all of it. A golden unit's band is only nominal, and may reach up its skirts.
    """
    lowpass = ripple_grid(matrix.order, 4 * POINTS_PER_RIPPLE)
    reflection = magnitudes(matrix.values, matrix, lowpass)[0]
    inner = reflection[1:-1]
    ripples = inner[(inner > reflection[:-2]) & (inner >= reflection[2:])]
    if not ripples.size or max(reflection[[0, -1]]) < 1.12 * ripples.max():  # Edges within 1 dB are kept.
        return -1.0, 1.0
    inside = lowpass[reflection <= ripples.max()]
    return float(inside[0]), float(inside[-1])


@dataclass(frozen=True, eq=False)
class Gauge:
    """The frequencies at which filters are compared with a target, and what the target does there."""

    target: CouplingMatrix

    @cached_property
    def passband(self) -> Array:
        """Ω across the target's matched band."""
        low, high = matched_band(self.target)
        return low + (high - low) * (1 + ripple_grid(self.target.order)) / 2

    @cached_property
    def own_return_loss(self) -> float:
        """The target's."""
        return self.return_loss(self.target.values, self.target)

    @cached_property
    def _ceiling(self) -> Array:
        """The target's transmission in dB as (side, |Ω|), with each notch filled to the lobe beyond it."""
        level = self._skirts(self.target.values, self.target)
        return np.maximum(np.maximum.accumulate(level[:, ::-1], axis=1)[:, ::-1], _DEEPEST_DB)

    def response(self, frequency: Array) -> Array:
        """The target's S-parameters, as `CouplingMatrix.response` gives them but several times as fast."""
        target = self.target
        fields = NodeVoltages(target.values, damping(target), target.band.lowpass(frequency), target.slope)
        return np.array([[fields.scattering(i, j) for i in (0, 1)] for j in (0, 1)]).T

    def return_loss(self, values: Array, like: CouplingMatrix) -> float:
        """The least return loss in the pass band at either port, in dB."""
        return float(-decibels(magnitudes(values, like, self.passband)[0].max()))

    def lost_rejection(self, values: Array, like: CouplingMatrix) -> float:
        """The most decibels by which the rejection falls short of the target's."""
        return float((self._skirts(values, like) - self._ceiling).max())

    def _skirts(self, values: Array, like: CouplingMatrix) -> Array:
        return decibels(magnitudes(values, like, np.r_[-_SKIRT, _SKIRT])[1]).reshape(2, -1)
