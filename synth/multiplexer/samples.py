"""The measured values that are fitted: each entry of S, where the channels that it passes are near."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.noise import NoiseMeter

WINDOW = 3.0  # A coupling matrix describes a real filter for |Ω| up to about this.


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry of S, with the common port as 0 and `row` ≥ `column`.

    `directions` holds S[row, column] and S[column, row], or the one that was measured, as (way, frequency).
    """

    row: int
    column: int
    frequency: Array
    directions: Array

    @cached_property
    def values(self) -> Array:
        """The mean of the directions."""
        return self.directions.mean(axis=0)

    def take(self, index: Array) -> "Trace":
        """Some of the points."""
        return replace(self, frequency=self.frequency[index], directions=self.directions[:, index])


@dataclass(frozen=True, eq=False)
class Samples:
    """Traces laid end to end. Sample k is S[row[k], column[k]] at frequency[point[k]]."""

    traces: tuple[Trace, ...]

    @classmethod
    def near(cls, traces: Sequence[Trace], bands: Sequence[Band]) -> "Samples":
        """The points in the windows of all the channels that a trace passes; for S11, of any channel."""
        kept = []
        for trace in traces:
            inside = np.array([abs(band.lowpass(trace.frequency)) <= WINDOW for band in bands])
            passed = [port - 1 for port in (trace.row, trace.column) if port]
            kept.append(
                trace.take(np.flatnonzero(inside[passed].all(axis=0) if passed else inside.any(axis=0)))
            )
        return cls(tuple(trace for trace in kept if len(trace.frequency)))

    def thinned(self, bands: Sequence[Band], most: int) -> "Samples":
        """About `most` frequencies in each channel's window, shared by traces on the same grid."""
        steps = np.array([WINDOW * band.bw / most for band in bands])
        centres = np.array([band.f0 for band in bands])
        nearest = np.argmin(abs(self.frequency[:, None] - centres) / steps, axis=1)
        cells = np.floor(np.cumsum(np.diff(self.frequency, prepend=0) / steps[nearest]))
        kept = []
        for trace in self.traces:
            first = np.unique(cells[np.searchsorted(self.frequency, trace.frequency)], return_index=True)[1]
            kept.append(trace.take(first))
        return Samples(tuple(kept))

    def of(self, row: int, column: int) -> Trace:
        """The first trace of an entry."""
        return next(trace for trace in self.traces if (trace.row, trace.column) == (row, column))

    @cached_property
    def frequency(self) -> Array:
        """Every frequency that a trace has."""
        return np.unique(np.concatenate([trace.frequency for trace in self.traces]))

    @cached_property
    def point(self) -> Array:
        """Each sample's index in `frequency`."""
        return np.searchsorted(self.frequency, np.concatenate([trace.frequency for trace in self.traces]))

    @cached_property
    def row(self) -> Array:
        """Each sample's port of reception."""
        return self._repeated([trace.row for trace in self.traces])

    @cached_property
    def column(self) -> Array:
        """Each sample's driven port."""
        return self._repeated([trace.column for trace in self.traces])

    @cached_property
    def weights(self) -> Array:
        """The factors that give every sample the noise of one measurement."""
        return np.sqrt(self._repeated([len(trace.directions) for trace in self.traces]))

    @cached_property
    def values(self) -> Array:
        """The measured values."""
        return np.concatenate([trace.values for trace in self.traces])

    def rms(self, residual: Array, chosen: Array | slice = slice(None)) -> float:
        """The error for each measured S-parameter, in both directions, of a weighted residual."""
        scatter = np.concatenate([(abs(t.directions - t.values) ** 2).sum(axis=0) for t in self.traces])
        return float(
            np.sqrt((abs(residual) ** 2 + scatter)[chosen].sum() / (self.weights[chosen] ** 2).sum())
        )

    def white_power(self, residual: Array) -> float:
        """The mean power of the part of a weighted residual that is white noise."""
        parts = np.split(residual, np.cumsum([len(trace.frequency) for trace in self.traces])[:-1])
        long = [(t.frequency, part) for t, part in zip(self.traces, parts, strict=True) if len(part) > 8]
        powers = [NoiseMeter(frequency).power(part[None])[0] for frequency, part in long]
        return float(np.average(powers, weights=[len(part) for _, part in long]))

    def _repeated(self, values: list[int]) -> Array:
        return np.repeat(values, [len(trace.frequency) for trace in self.traces])
