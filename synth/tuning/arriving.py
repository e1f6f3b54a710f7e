"""A made-up filter as it arrives at the bench, for the simulated bench, the tests and the benchmarks.

It has what the target lacks: stray couplings, dispersion, unequal Qs, cables and a little mismatch. Its
screws are turned by hand, and so only to about a tenth of each move.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, complex_noise, decibels
from synth.data.errors import refusal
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

# What a turn inwards does to a screw's own entry when it is backed out: a coupling's, and a resonator's.
_GAINS = 0.12, 0.7
_INEQUALITY = 0.3  # The share by which each effect may differ from its typical size.
_CURVATURE = 0.04, 0.12  # The least and the greatest share by which a gain grows with each turn inwards.
# What a screw does to an entry beside its own, as a share of its gain, by whether the screw is a resonator's
# and whether the entry is. A coupling's screw loads its two resonators.
_CROSS_TALK = np.array([[0.02, 0.3], [0.004, 0.01]])
_MISJUDGED = 0.03  # The share by which a turn differs from the one that was meant.
_TRAVEL = -6.0, 16.0  # The turns at which a screw meets its stops.
_TORN = 8  # The steps in which a screw moves during a sweep.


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
        return self.measured(np.linspace(low, high, points))

    def measured(self, frequency: Array) -> Sweep:
        """What an analyser measures at some frequencies."""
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


@dataclass(eq=False)
class FilterWithScrews:
    """A unit whose entries each have a screw, which stands so many turns further in than it arrived.

    At t turns a screw has added its row of `effects` to the entries, times (exp(c t) − 1)/c, where c is its
    `curvature`. `swept` holds the positions at the end of the last sweep.
    """

    unit: ArrivingFilter
    arrived: CouplingMatrix
    entries: tuple[Entry, ...]
    effects: Array
    curvature: Array
    positions: Array
    swept: Array
    hand: np.random.Generator

    @classmethod
    def of(cls, target: CouplingMatrix, bandwidths: float, random: np.random.Generator) -> "FilterWithScrews":
        """A unit whose screws are backed out, so that its resonators are about so many bandwidths high."""
        unit, entries = ArrivingFilter.of(target, bandwidths, random), entries_of(target)
        first, second = np.transpose(entries)
        count, kind = len(entries), (first == second).astype(int)
        nodes = np.eye(target.order + 2)[first] + np.eye(target.order + 2)[second]
        beside = (nodes @ nodes.T > 0) | (np.outer(kind, kind) * abs(first[:, None] - first) == 1)
        shares = np.where(np.eye(count), 1, beside * _CROSS_TALK[kind[:, None], kind])
        effects = np.take(_GAINS, kind)[:, None] * shares
        effects *= random.uniform(1 - _INEQUALITY, 1 + _INEQUALITY, effects.shape)
        return cls(
            unit,
            unit.matrix,
            entries,
            effects,
            random.uniform(*_CURVATURE, count),
            np.zeros(count),
            np.zeros(count),
            random.spawn(1)[0],
        )

    def turn(self, screw: int, turns: float) -> None:
        """Turn the screw of the entry with some index inwards, by about so much."""
        if not _TRAVEL[0] <= self.positions[screw] + turns <= _TRAVEL[1]:
            raise refusal("screw-at-its-stop", "the screw cannot go so far", "Turn it less.")
        made = turns * self.hand.uniform(1 - _MISJUDGED, 1 + _MISJUDGED)
        self.positions = self.positions + made * np.eye(len(self.entries))[screw]
        # With new noise, a run depends on its turns alone, and not on how many sweeps came between them.
        self.unit = replace(self.unit, matrix=self._matrix(self.positions), random=self.hand.spawn(1)[0])

    def measure(self, frequency: Array) -> Array:
        """The S-parameters of one sweep. A screw that was turned since the last one moves during this one."""
        start, self.swept = self.swept, self.positions
        path = np.linspace(self.swept, start, _TORN if (start != self.swept).any() else 1)[::-1]
        units = (replace(self.unit, matrix=self._matrix(positions)) for positions in path)
        parts = np.array_split(frequency, len(path))
        return np.concatenate([unit.measured(part).s for unit, part in zip(units, parts, strict=True)])

    def _matrix(self, positions: Array) -> CouplingMatrix:
        changes = np.expm1(self.curvature * positions) / self.curvature @ self.effects
        values = self.arrived.values + scatter(changes, self.entries, self.arrived.order)
        return replace(self.arrived, values=values)
