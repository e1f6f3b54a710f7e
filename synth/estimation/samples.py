"""The measured values that a fit uses: which entries of S, at which frequencies, and with what weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.estimation.noise import Misfit, NoiseMeter
from synth.estimation.port_extension import PortExtension, extension_basis, extensions_from_terms
from synth.estimation.thinning import Runs

_UNMEASURED = 1e-9  # Analysers fill what they did not measure with zeros, or with −200 dB.


def measured(sweep: Sweep) -> Array:
    """Which entries of S hold data, as a mask."""
    return abs(sweep.s).max(axis=0) > _UNMEASURED


class Samples(ABC):
    """Measured entries of S. An entry that was not measured has no samples.

    `values` holds S[row, column] at frequency[point], and `weights` broadcasts to it. A weight is the noise
    of one measurement over that of the sample, so the mean of both directions has √2. Port extensions are
    polynomials in `position`, which is (frequency − `centre`) / `half_span`.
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

    @abstractmethod
    def noise_power(self, residual: Array) -> float:
        """The mean square of the white part of a residual that is laid out as `values`."""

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
        one_way = np.exp(terms @ self.basis)
        return one_way[self.row, self.point] * one_way[self.column, self.point]

    def extensions(self, terms: Array) -> list[PortExtension]:
        """Port extensions, given as (port, term), in SI units."""
        return extensions_from_terms(terms, self.centre, self.half_span)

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
        return replace(self, frequency=self.frequency[index], values=self.values[:, index], weights=weights)

    def thinned(self, most: int) -> Self:
        """The samples at no more than `most` frequencies, spread evenly."""
        return self.take(Runs.equal(len(self), most).middle)

    def condensed(self, most: int, model: Array) -> Self:
        """The thinned samples, with the noise of those that are left out averaged in.

        Averaging the data would blur its resonances, so its difference from a good `model` is averaged.
        """
        runs = Runs.equal(len(self), most)
        return replace(
            self.take(runs.middle), values=model[:, runs.middle] + runs.average(self.values - model)
        )
