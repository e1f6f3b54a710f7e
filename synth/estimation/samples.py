"""The measured values that a fit uses: which entries of S, at which frequencies, and with what weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.estimation.mismatch import mismatch_basis
from synth.estimation.noise import Misfit, NoiseMeter
from synth.estimation.port_extension import TERMS, PortExtension, extension_basis, extensions_from_terms
from synth.estimation.thinning import Runs

_UNMEASURED = 1e-9  # Analysers fill what they did not measure with zeros, or with −200 dB.
_SHORT_TRACE = 8  # So few points leave the noise meter too few differences to tell an outlier.


def measured(sweep: Sweep) -> Array:
    """Which entries of S hold data, as a mask."""
    return abs(sweep.s).max(axis=0) > _UNMEASURED


class Samples(ABC):
    """Measured entries of S. An entry that was not measured has no samples.

    `values` holds S[row, column] at frequency[point], and `weights` broadcasts to it. A weight is the noise
    of one measurement over that of the sample, so the mean of both directions has √2. An `emphasis`, laid out
    as `values`, is a further factor that makes quiet samples and the stopband count; see `weighting`. Port
    extensions are polynomials in `position`, which is (frequency − `centre`) / `half_span`.
    """

    frequency: Array
    values: Array
    weights: Array
    row: Array
    column: Array
    point: Array | slice
    ports: int
    centre: float
    half_span: float
    emphasis: Array | None

    @abstractmethod
    def by_entry(self, values: Array) -> list[Array]:
        """Anything whose last axes are laid out as `values`, cut into one view for each entry's sweep."""

    @abstractmethod
    def noise_power(self, residual: Array) -> float:
        """The mean square of the white part of a residual that is laid out as `values`."""

    @cached_property
    def scale(self) -> Array:
        """What each sample's error is multiplied by in a residual."""
        return self.weights if self.emphasis is None else self.weights * self.emphasis

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """The index of each sample's frequency, its row and its column, each laid out as `values`."""
        shape, spread = self.values.shape, (1,) * (self.values.ndim - 1)
        point = np.broadcast_to(np.arange(len(self.frequency))[self.point], shape)
        row, column = (np.broadcast_to(each.reshape(-1, *spread), shape) for each in (self.row, self.column))
        return point, row, column

    @cached_property
    def mismatch_basis(self) -> Array:
        """What each term of the ports' mismatch adds to the samples, as (port, term, *values)."""
        return mismatch_basis(self.values, *self.places, self.ports)

    def corrected(self, terms: Array) -> Array:
        """The values, less any mismatch among the ports' terms, which are given as (port, term)."""
        if terms.shape[1] == TERMS:
            return self.values
        return self.values - np.tensordot(terms[:, TERMS:], self.mismatch_basis)

    @cached_property
    def position(self) -> Array:
        """Where each frequency lies, on a scale that is linear in frequency, as a cable's phase is."""
        return (self.frequency - self.centre) / self.half_span

    @cached_property
    def basis(self) -> Array:
        """The `extension_basis` at each frequency."""
        return extension_basis(self.position)

    @cached_property
    def passes(self) -> Array:
        """How often each entry of `row` and `column` passes each port's extension, as (entry, port)."""
        return np.eye(self.ports)[self.row] + np.eye(self.ports)[self.column]

    def gains(self, terms: Array) -> Array:
        """What port extensions, given as (port, term), multiply each sample by."""
        one_way = np.exp(terms[:, :TERMS] @ self.basis)
        return one_way[self.row, self.point] * one_way[self.column, self.point]

    def extensions(self, terms: Array) -> list[PortExtension]:
        """Port extensions, given as (port, term), in SI units."""
        return extensions_from_terms(terms[:, :TERMS], self.centre, self.half_span)

    def misfit(self, residual: Array) -> Misfit:
        """The error of one measurement, and its white part, from a residual that holds the weights."""
        weight = float(np.mean(self.weights**2))
        power = np.vdot(residual, residual).real / residual.size
        noise = self.noise_power(residual) if np.isfinite(power) else 0.0
        return Misfit.of(float(np.sqrt(power / weight)), float(np.sqrt(noise / weight)), residual.size)


@dataclass(frozen=True, eq=False)
class Grid(Samples):
    """Entries of S that share their frequencies.

    `values` is laid out as (entry, frequency), and `entries` holds the (row, column) of each. `weights` has
    one column, or one for each frequency.
    """

    frequency: Array
    values: Array
    entries: tuple[tuple[int, int], ...]
    weights: Array
    ports: int
    centre: float
    half_span: float
    emphasis: Array | None = None

    def __post_init__(self) -> None:
        row, column = np.array(self.entries).T
        vars(self).update(row=row, column=column, point=slice(None))

    @staticmethod
    def whole(frequency: Array, s: Array) -> "Grid":
        """Every entry of S, given as (frequency, port, port), with the position running from −1 to 1."""
        ports, half_span = s.shape[1], float(np.ptp(frequency)) / 2 or 1.0
        entries = tuple((row, column) for row in range(ports) for column in range(ports))
        values, centre = s.reshape(len(s), -1).T, float(frequency[0] + frequency[-1]) / 2
        return Grid(frequency, values, entries, np.ones((len(entries), 1)), ports, centre, half_span)

    def __len__(self) -> int:
        return len(self.frequency)

    def by_entry(self, values: Array) -> list[Array]:
        return list(np.moveaxis(values, -2, 0))

    def pick(self, s: Array) -> Array:
        """These entries of any S that is laid out as (…, frequency, port, port), as (…, entry, frequency)."""
        return s[..., self.row, self.column].mT

    @cached_property
    def meter(self) -> NoiseMeter:
        """The noise meter for these frequencies."""
        return NoiseMeter(self.position)

    def noise_power(self, residual: Array) -> float:
        return float(self.meter.power(residual).mean())

    def take(self, index: Array | slice) -> Self:
        """The samples at some of the frequencies."""
        weights = self.weights[:, index] if self.weights.shape[1] > 1 else self.weights
        emphasis = None if self.emphasis is None else self.emphasis[:, index]
        frequency, values = self.frequency[index], self.values[:, index]
        return replace(self, frequency=frequency, values=values, weights=weights, emphasis=emphasis)

    def only(self, present: Array) -> Self:
        """The entries in a mask over S."""
        kept = present[self.row, self.column]
        entries = tuple(entry for entry, is_kept in zip(self.entries, kept, strict=True) if is_kept)
        emphasis = None if self.emphasis is None else self.emphasis[kept]
        return replace(
            self, values=self.values[kept], entries=entries, weights=self.weights[kept], emphasis=emphasis
        )

    def thinned(self, most: int) -> Self:
        """The samples at no more than `most` frequencies, spread evenly."""
        return self.take(Runs.equal(len(self), most).middle)

    def condensed(self, most: int, model: Callable[[Self], Array]) -> Self:
        """At most so many samples, each the mean of a run of neighbours, so that their noise averages out.

        Averaging the data would blur its resonances, so its difference from a good `model` is averaged.
        """
        if len(self) <= most:
            return self
        runs = Runs.equal(len(self), most)
        fewer = replace(self.take(runs.middle), frequency=runs.average(self.frequency))
        return replace(fewer, values=model(fewer) + runs.average(self.values - model(self)))


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry of a reciprocal S, at rising frequencies.

    `directions` holds S[row, column] and S[column, row], or the one that was measured, as (way, frequency).
    """

    row: int
    column: int
    frequency: Array
    directions: Array

    def __len__(self) -> int:
        return len(self.frequency)

    @cached_property
    def values(self) -> Array:
        """The mean of the directions."""
        return self.directions.mean(axis=0)

    def take(self, index: Array) -> Self:
        """The trace at some of its points."""
        return replace(self, frequency=self.frequency[index], directions=self.directions[:, index])


@dataclass(frozen=True, eq=False)
class Traces(Samples):
    """Entries of S that each have frequencies of their own, as those from several sweeps do.

    `values` holds the traces end to end, and `frequency` each frequency that any of them has, once.

    >>> first = Trace(0, 0, np.array([1.0, 2.0]), np.zeros((1, 2)))
    >>> both = Traces((first, Trace(1, 0, np.array([2.0, 3.0]), np.ones((2, 2)))), 2, 2.0, 1.0)
    >>> both.point.tolist(), both.row.tolist(), both.weights.round(2).tolist()
    ([0, 1, 1, 2], [0, 0, 1, 1], [1.0, 1.0, 1.41, 1.41])
    """

    traces: tuple[Trace, ...]
    ports: int
    centre: float
    half_span: float
    emphasis: Array | None = None
    point: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        frequency, point = np.unique(np.concatenate([x.frequency for x in self.traces]), return_inverse=True)
        facts = np.array([(x.row, x.column, len(x.directions)) for x in self.traces]).T
        row, column, ways = np.repeat(facts, list(map(len, self.traces)), axis=1)
        values = np.concatenate([trace.values for trace in self.traces])
        vars(self).update(
            frequency=frequency, point=point, row=row, column=column, values=values, weights=np.sqrt(ways)
        )

    def by_entry(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum(list(map(len, self.traces)))[:-1], axis=-1)

    def trace(self, row: int, column: int) -> Trace:
        """The first trace of an entry."""
        return next(trace for trace in self.traces if (trace.row, trace.column) == (row, column))

    def noise_power(self, residual: Array) -> float:
        total = sum(meter.power(residual[None, part])[0] * size for meter, part, size in self._meters)
        return float(total / max(sum(size for _, _, size in self._meters), 1))

    def rms(self, residual: Array, chosen: Array | slice = slice(None)) -> float:
        """The rms error of the `chosen` samples against what was measured, and not against its mean.

        Unlike a fit's own `rms`, it holds the difference between the two directions, and no emphasis.
        """
        scatter = np.concatenate([(abs(x.directions - x.values) ** 2).sum(axis=0) for x in self.traces])
        squares = abs(residual * self.weights / self.scale) ** 2 + scatter
        return float(np.sqrt(squares[chosen].sum() / (self.weights[chosen] ** 2).sum()))

    def thinned(self, distance: Array) -> Self:
        """Of each trace, the first point in each unit of a `distance` that rises along `frequency`.

        Traces on one grid then keep the same frequencies, so the circuit is solved at few. Any
        emphasis is dropped.
        """
        runs = (Runs.along(distance[np.searchsorted(self.frequency, x.frequency)]) for x in self.traces)
        traces = tuple(x.take(run.first) for x, run in zip(self.traces, runs, strict=True))
        return replace(self, traces=traces, emphasis=None)

    @cached_property
    def _meters(self) -> list[tuple[NoiseMeter, slice, int]]:
        """For each trace that is not too short: its noise meter, its place in `values`, and its length."""
        ends = np.cumsum(list(map(len, self.traces)))
        return [
            (NoiseMeter(trace.frequency), slice(end - len(trace), end), len(trace))
            for trace, end in zip(self.traces, ends, strict=True)
            if len(trace) > _SHORT_TRACE
        ]
