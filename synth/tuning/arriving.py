"""A made-up filter as it arrives at the bench, for the tests and the benchmarks.

It has what the target lacks: stray couplings, dispersion, unequal Qs, cables and a little mismatch. Its
screws are turned by hand, and so only to about a tenth of each move.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, complex_noise, decibels
from synth.data.mask import Specification
from synth.data.sweep import Sweep
from synth.estimation.mismatch import with_mismatch
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.tuning.entries import Entry, entries_of, gather, scatter, topology_of

_SCATTER = 0.3  # The share by which a resonator's detuning may differ from the others'.
_COUPLING_ERROR = 0.2  # The share by which a coupling may be off, and half of it at a port.
_STRAYS, _STRAY_SIZE = 2, (0.01, 0.03)  # Couplings across one resonator, of either sign.
_DISPERSION, _UNEQUAL_Q, _MISMATCH = 0.01, 0.2, 1e-3
_NOISE = np.array([[3e-4, 3e-5], [3e-5, 3e-4]])  # An analyser's, at a middling IF bandwidth.
_HAND = 0.1


@dataclass(eq=False)
class ArrivingFilter:
    """The filter as it stands, behind its cables and the mismatch of its ports."""

    matrix: CouplingMatrix
    cables: tuple[PortExtension, ...]
    mismatch: Array
    random: np.random.Generator

    @classmethod
    def of(cls, target: CouplingMatrix, bandwidths: float, random: np.random.Generator) -> "ArrivingFilter":
        """A unit of some design, whose resonators are about so many bandwidths high."""
        order, entries = target.order, entries_of(target)
        first, second = np.transpose(entries)
        inner = (first > 0) & (second <= order)
        values = gather(target.values, entries)
        errors = random.uniform(-1, 1, len(entries)) * _COUPLING_ERROR * np.where(inner, 1, 0.5) * values
        errors[:order] = -2 * bandwidths * random.uniform(1 - _SCATTER, 1 + _SCATTER, order)
        slopes = random.uniform(0, _DISPERSION, len(entries)) * values * inner * (first != second)
        whole = target.values + scatter(errors, entries, order)
        free = [k for k in range(1, order - 1) if not topology_of(target).allowed[k, k + 2]]
        for k in random.permutation(free)[:_STRAYS]:
            whole[k, k + 2] = whole[k + 2, k] = random.uniform(*_STRAY_SIZE) * random.choice([-1, 1])
        quality = target.unloaded_q * random.uniform(1 - _UNEQUAL_Q, 1 + _UNEQUAL_Q, order)
        matrix = replace(target, values=whole, slope=scatter(slopes, entries, order), unloaded_q=quality)
        lengths = random.uniform(0.02, 0.2, 2) / target.bw
        cables = (PortExtension(target.f0, random.uniform(0, 2 * np.pi), x, loss=0.005) for x in lengths)
        return cls(matrix, tuple(cables), random.normal(0, _MISMATCH, (2, 4)), random)

    def sweep(self, points: int = 401) -> Sweep:
        """What an analyser measures, over a span that holds every resonator."""
        reach = 3 + min(abs(self.matrix.values.diagonal()).max(), 30)
        low, high = self.matrix.band.frequency([-reach, reach])
        frequency = np.linspace(low, high, points)
        s = with_mismatch(
            extend_ports(self.matrix.response(frequency), self.cables, frequency), self.mismatch
        )
        return Sweep(frequency, s + _NOISE * complex_noise(self.random, 1.0, s.shape))

    def turn(self, entry: Entry, change: float) -> None:
        """Add about so much to an entry of the matrix."""
        made = np.array([change * self.random.uniform(1 - _HAND, 1 + _HAND)])
        self.matrix = replace(
            self.matrix, values=self.matrix.values + scatter(made, (entry,), self.matrix.order)
        )

    def margin(self, specification: Specification) -> float:
        """The filter's own least margin in dB, with the return loss taken over its whole band."""
        matrix, mask = self.matrix, specification.mask
        reflected = matrix.response(matrix.band.frequency(np.linspace(-1, 1, 401)))[:, [0, 1], [0, 1]]
        margins = [-decibels(reflected).max() - (specification.return_loss or 0)]
        if mask:
            frequency = mask.frequencies(201)
            margins += mask.margins(frequency, matrix.response(frequency)[:, 1, 0]).tolist()
        return float(min(margins))
