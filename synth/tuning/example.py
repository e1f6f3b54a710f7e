"""A made-up filter with screws as real ones are: unequal, non-linear, and disturbing their neighbours.

It serves the sample log, the tests and the benchmarks. Its numbers are invented, to be plausible for a
coaxial filter, and its screws follow an exponential law that the calibration's model only approximates.
"""

from dataclasses import dataclass

import numpy as np

from synth.coupling.matrix import CouplingMatrix, label
from synth.data.arrays import Array, complex_noise
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.tuning.entries import Entry, entries_of, scatter

_GAINS = (0.1, 1.0)  # The change of its own entry for a turn of a coupling's screw, and of a resonator's.
_INEQUALITY = 0.2  # The share by which each effect may differ from its typical size.
_CURVATURE = 0.25  # A screw's gain grows by about this share with each turn inwards.
_CROSS_TALK = 0.06  # What it does to the entries that touch its own, as a share of its gain.
_LOADING = 0.5  # The same, for a coupling's screw and its two resonators.
_TUNED_DEPTH = 5.0  # The turns at which a screw typically stands when the filter is tuned.


@dataclass(frozen=True, eq=False)
class SimulatedFilter:
    """A filter that is `target` when its screws stand at `tuned` turns. Each entry has one screw.

    A screw that is t turns deeper adds its row of `effects` to the entries, times (exp(c t) − 1)/c.
    """

    target: CouplingMatrix
    tuned: Array
    effects: Array

    @classmethod
    def of(cls, target: CouplingMatrix, random: np.random.Generator) -> "SimulatedFilter":
        """A filter with screws drawn at random."""
        entries = entries_of(target)
        count = len(entries)
        gains = np.where([i == j for i, j in entries], _GAINS[1], _GAINS[0])
        shares = np.array([[_share(screw, entry) for entry in entries] for screw in entries])
        factors = random.uniform(1 - _INEQUALITY, 1 + _INEQUALITY, (count, count))
        return cls(target, _TUNED_DEPTH + random.uniform(-1, 1, count), gains[:, None] * shares * factors)

    @property
    def screws(self) -> dict[str, str]:
        """Each screw's name, and the entry that it mainly moves as a log writes it."""
        labels = [label(entry, self.target.order) for entry in entries_of(self.target)]
        return {f"{'K' if '-' in text else 'R'}{text.replace('-', '')}": text for text in labels}

    def detuned(self, random: np.random.Generator, turns: float) -> Array:
        """Positions up to so many turns from the right ones, as read from a scale."""
        return (self.tuned + random.uniform(-turns, turns, len(self.tuned))).round(2)

    def matrix(self, positions: Array) -> CouplingMatrix:
        """The filter with its screws at some positions."""
        target = self.target
        changes = np.expm1(_CURVATURE * (positions - self.tuned)) / _CURVATURE @ self.effects
        values = target.values + scatter(changes, entries_of(target), target.order)
        return CouplingMatrix(values, target.f0, target.bw, unloaded_q=target.unloaded_q)

    def sweep(self, positions: Array, random: np.random.Generator, *, noise: float = 1e-3) -> Sweep:
        """What an analyser measures through two cables, with the given rms noise."""
        f0, frequency = self.target.f0, self.target.band.frequency(np.linspace(-3, 3, 301))
        extensions = (
            PortExtension(f0, phase=0.7, delay=0.8e-9, loss=0.004),
            PortExtension(f0, phase=-1.9, delay=1.3e-9, loss=0.006),
        )
        s = extend_ports(self.matrix(positions).response(frequency), extensions, frequency)
        return Sweep(frequency, s + complex_noise(random, noise, s.shape))


def _share(screw: Entry, entry: Entry) -> float:
    """What the screw of one entry does to another, as a share of its gain."""
    if screw == entry:
        return 1.0
    if set(screw) & set(entry):
        return _LOADING if entry[0] == entry[1] else _CROSS_TALK / (1 + 2 * (screw[0] == screw[1]))
    neighbours = screw[0] == screw[1] and entry[0] == entry[1] and abs(screw[0] - entry[0]) == 1
    return _CROSS_TALK if neighbours else 0.0
