"""What lies between an analyser's reference plane and a filter: a phase, a delay and a loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array


@dataclass(frozen=True)
class Feed:
    """The matched line in front of one port.

    With Δ = f − `reference` in hertz, a wave that passes it once is multiplied by

        exp(−loss + j (phase − 2π delay Δ + curvature Δ²)).

    `phase` is in radians, `delay` in seconds, `curvature` in radians per hertz squared, `loss` in nepers.
    """

    reference: float
    phase: float = 0.0
    delay: float = 0.0
    curvature: float = 0.0
    loss: float = 0.0

    def gain(self, frequency: ArrayLike) -> Array:
        """The one-way transmission at each frequency."""
        offset = np.asarray(frequency, float) - self.reference
        angle = self.phase - 2 * np.pi * self.delay * offset + self.curvature * offset**2
        return np.exp(1j * angle - self.loss)


def through_feeds(s: Array, feeds: Sequence[Feed], frequency: ArrayLike) -> Array:
    """S-parameters as seen from outside one feed on each port."""
    gain = np.stack([feed.gain(frequency) for feed in feeds], axis=-1)
    return s * gain[:, :, None] * gain[:, None, :]


def feed_terms(position: Array) -> Array:
    """The logarithm of a feed's gain by its phase, phase slope, curvature and loss: (term, frequency)."""
    return np.array([1j * position**0, 1j * position, 1j * position**2, -(position**0)])


def feeds_from_terms(terms: Array, centre: float, half: float) -> list[Feed]:
    """A feed for each row of coefficients of `feed_terms`, where position is (f − centre) / half."""
    return [
        Feed(centre, float(np.angle(np.exp(1j * phase))), -slope / (2 * np.pi * half), bend / half**2, loss)
        for phase, slope, bend, loss in terms.tolist()
    ]
