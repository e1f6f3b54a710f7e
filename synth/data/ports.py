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
